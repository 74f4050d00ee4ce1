import { MillraceError } from '@millrace/common';

/** `yyyyMMddHHmmss` in UTC, as in Spark's ids. */
export function timestamp(now: number): string {
  return new Date(now).toISOString().replace(/\D/g, '').slice(0, 14);
}

/**
 * Makes the ends of driver and application ids: the second, and four digits that rise within it. They come from the
 * clock, so that a master without records does not repeat an id that the one before it gave out in the same second.
 */
export function jobIds(): (now: number) => string {
  let last = 0;
  return (now) => {
    last = Math.max(last + 1, now * 10);
    return `${timestamp(last / 10)}-${String(last % 10_000).padStart(4, '0')}`;
  };
}

/** Returns a name that came over the network, once it is sure to stay inside the folder that it is joined to. */
export function plainName(name: string): string {
  if (/^(?!\.\.?$)[^/\\\0]{1,255}$/.test(name)) return name;
  throw new MillraceError('BAD_NAME', `${JSON.stringify(name.slice(0, 300))} is not a plain file name.`);
}
