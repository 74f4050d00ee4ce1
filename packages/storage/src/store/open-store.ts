import { parse, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { errorMessage, MillraceError } from '@millrace/common';
import { LocalStore } from './local-store.js';
import type { Store } from './store.js';

const SCHEME = /^([a-z][a-z\d+.-]+):\/\//i;
const HINT = 'Give a path on a local or mounted file system, or a URL such as file:///data/input.';

/** Opens the store at a path or a `file://` URL. It touches nothing, so the location need not exist. */
export async function openStore(location: string): Promise<Store> {
  const absolute = absoluteLocation(location);
  const scheme = SCHEME.exec(absolute)?.[1];
  if (scheme === undefined) return new LocalStore(absolute);
  // The rest of the URL may hold a password or a signature.
  throw new MillraceError('UNSUPPORTED_STORE', `Millrace cannot open ${scheme}:// locations.`, { hint: HINT });
}

/** A form of the location that means the same in a process with another working directory. */
export function absoluteLocation(location: string): string {
  if (typeof location !== 'string' || location === '' || location.includes('\0')) {
    throw new MillraceError('BAD_LOCATION', `${JSON.stringify(location)} is not a path.`, { hint: HINT });
  }
  if (!/^file:\//i.test(location)) return SCHEME.test(location) ? location : resolve(location);
  try {
    // A file has no query or fragment, so these characters belong to its name or to a glob.
    return resolve(fileURLToPath(location.replace(/[?#]/g, encodeURIComponent)));
  } catch (cause) {
    const message = `${location} is not a valid file URL: ${errorMessage(cause)}.`;
    throw new MillraceError('BAD_LOCATION', message, { hint: HINT, cause });
  }
}

/** Opens the top of the tree that holds a location, and gives the names that lead from there to the location. */
export async function openTree(location: string): Promise<{ top: Store; names: string[] }> {
  const absolute = (await openStore(location)).location;
  const { root } = parse(absolute);
  return { top: await openStore(root), names: absolute.slice(root.length).split(sep).filter(Boolean) };
}
