import { MillraceError } from '@millrace/common';

/** `yyyyMMddHHmmss` in UTC, as in Spark's ids. */
export function timestamp(now: number): string {
  return new Date(now).toISOString().replace(/\D/g, '').slice(0, 14);
}

/** Returns a name that came over the network, once it is sure to stay inside the folder that it is joined to. */
export function plainName(name: string): string {
  if (/^(?!\.\.?$)[^/\\\0]{1,255}$/.test(name)) return name;
  throw new MillraceError('BAD_NAME', `${JSON.stringify(name.slice(0, 300))} is not a plain file name.`);
}
