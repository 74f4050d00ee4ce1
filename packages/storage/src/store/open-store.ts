import { parse, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { errorMessage, excerpt, MillraceError } from '@millrace/common';
import { LocalStore } from './local-store.js';
import { formatAddress, parseAddress } from './remote/address.js';
import type { Store } from './store.js';

const SCHEME = /^([a-z][a-z\d+.-]+):\/\//i;
/** Finds what makes a name a pattern. */
export const GLOB = /[*?[{(]/;
const HINT = 'Give a path, or a URL that starts with file://, s3://, abfs:// or webhdfs://.';

/** Opens the store at a path or a URL. It touches nothing, so the location need not exist. */
export async function openStore(location: string): Promise<Store> {
  const absolute = absoluteLocation(location);
  const scheme = SCHEME.exec(absolute)?.[1];
  if (scheme === undefined) return new LocalStore(absolute);
  const address = parseAddress(absolute);
  if (address) return new (await import('./remote/remote-store.js')).RemoteStore(address);
  // The rest of the URL may hold a password or a signature.
  throw new MillraceError('UNSUPPORTED_STORE', `Millrace cannot open ${excerpt(scheme)}:// locations.`, { hint: HINT });
}

/** A form of the location that means the same in a process with another working directory. */
export function absoluteLocation(location: string): string {
  if (typeof location !== 'string' || location === '' || location.includes('\0')) {
    throw new MillraceError('BAD_LOCATION', `${excerpt(JSON.stringify(location))} is not a path.`, { hint: HINT });
  }
  const address = parseAddress(location);
  if (address) return formatAddress(address);
  if (!/^file:\//i.test(location)) return SCHEME.test(location) ? location : resolve(location);
  try {
    // A file has no query or fragment, so these characters belong to its name or to a glob.
    const path = fileURLToPath(location.replace(/[?#]/g, encodeURIComponent));
    if (path.includes('\0')) throw new Error('it holds %00');
    return resolve(path);
  } catch (cause) {
    const message = `${excerpt(location)} is not a valid file URL: ${errorMessage(cause)}.`;
    throw new MillraceError('BAD_LOCATION', message, { hint: HINT, cause });
  }
}

/**
 * Opens a folder above every name of a location that may be a glob, and gives the names that lead from there to the
 * location. The folder need not exist.
 */
export async function openTree(location: string): Promise<{ top: Store; names: string[] }> {
  const absolute = (await openStore(location)).location;
  const address = parseAddress(absolute);
  if (address) {
    // Credentials often reach only a part of a bucket.
    const names = address.key.split('/');
    const plain = names.splice(
      0,
      [...names, '*'].findIndex((name) => GLOB.test(name)),
    );
    return { top: await openStore(formatAddress({ ...address, key: plain.join('/') })), names };
  }
  const { root } = parse(absolute);
  return { top: await openStore(root), names: absolute.slice(root.length).split(sep).filter(Boolean) };
}
