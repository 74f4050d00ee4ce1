import { useEffect, useState } from 'preact/hooks';

const KEY = 'millrace.theme';
const CHANGED = 'millrace-theme';

export const savedTheme = () => localStorage.getItem(KEY) ?? 'auto';

/** `light`, `dark`, or `auto` to follow the system. */
export function applyTheme(theme: string): void {
  localStorage.setItem(KEY, theme);
  document.documentElement.dataset.theme = theme;
  dispatchEvent(new Event(CHANGED));
}

/** A number that changes with the colours. A canvas has to be drawn again then. */
export function useThemeVersion(): number {
  const [version, setVersion] = useState(0);
  useEffect(() => {
    const bump = () => setVersion((n) => n + 1);
    const system = matchMedia('(prefers-color-scheme: dark)');
    system.addEventListener('change', bump);
    addEventListener(CHANGED, bump);
    return () => {
      system.removeEventListener('change', bump);
      removeEventListener(CHANGED, bump);
    };
  }, []);
  return version;
}

/** The present value of a colour variable, in a form that a canvas takes. */
export function colorOf(variable: string): string {
  const probe = document.body.appendChild(document.createElement('i'));
  probe.style.color = `var(${variable})`;
  const { color } = getComputedStyle(probe);
  probe.remove();
  return color;
}
