// Every page has an address after the `#`, so that links are relative and a reload needs nothing of the server.
import { useEffect, useState } from 'preact/hooks';

export const jobLink = (id: string, ...rest: (string | number)[]) =>
  `#/jobs/${[id, ...rest].map(encodeURIComponent).join('/')}`;

function currentPath(): string[] {
  try {
    return location.hash.slice(1).split('/').filter(Boolean).map(decodeURIComponent);
  } catch {
    return [location.hash];
  }
}

export function usePath(): string[] {
  const [path, setPath] = useState(currentPath);
  useEffect(() => {
    const follow = () => setPath(currentPath());
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  return path;
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Millrace`;
  }, [title]);
}
