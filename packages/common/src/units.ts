import { excerpt, MillraceError } from './errors.js';

/** Milliseconds, or text such as `'500ms'`, `'10s'`, `'5m'`, `'1h'` or `'7d'`. */
export type Duration = number | string;

const MS_PER_UNIT = new Map([
  ['', 1],
  ['ms', 1],
  ['s', 1000],
  ['m', 60_000],
  ['min', 60_000],
  ['h', 3_600_000],
  ['d', 86_400_000],
]);

export const MIB = 1024 * 1024;
const BYTES_PER_UNIT = new Map([
  ['b', 1],
  ...['k', 'm', 'g', 't'].flatMap((unit, index) =>
    [unit, `${unit}b`, `${unit}ib`].map((name) => [name, 1024 ** (index + 1)] as const),
  ),
]);

const BILLION = 10n ** 9n;

/** Rounded to a whole number. It works in billionths, since doubles are inexact: 1.1 * 1000 is not 1100. */
function parseQuantity(text: string, units: ReadonlyMap<string, number>): { value: number; isExact: boolean } {
  const [, whole, fraction = '', unit = ''] =
    /^(\d{1,16})(?:\.(\d{1,9}))? ?([a-z]{0,3})$/.exec(text.trim().toLowerCase()) ?? [];
  const factor = units.get(unit);
  if (whole === undefined || factor === undefined) return { value: Number.NaN, isExact: false };
  const billionths = BigInt(whole + fraction.padEnd(9, '0')) * BigInt(factor);
  return { value: Number((billionths + BILLION / 2n) / BILLION), isExact: billionths % BILLION === 0n };
}

/** Reads a duration as whole milliseconds. `what` names the setting in the error. */
export function parseDuration(value: Duration, what: string): number {
  // A number may be the result of a program's own inexact arithmetic.
  const { value: ms, isExact } =
    typeof value === 'number'
      ? { value: Math.round(value), isExact: value >= 0 && Math.abs(value - Math.round(value)) < 1e-6 }
      : parseQuantity(String(value), MS_PER_UNIT);
  if (isExact && Number.isSafeInteger(ms)) return ms;
  throw new MillraceError(
    'BAD_DURATION',
    `${what} must be a duration in whole milliseconds, not '${excerpt(value)}'.`,
    {
      hint: "Write a number of milliseconds, or text such as '500ms', '10s', '5m' or '1h'.",
    },
  );
}

/** 24 days. Node fires a timer of more than 2 ** 31 ms at once, so a huge value that means "never" would mean "now". */
export const MAX_TIMEOUT_MS = 24 * 86_400_000;

/** For a connector's option that goes to a timer, or into 31 bits of a protocol. */
export function parseTimeout(value: Duration, what: string): number {
  const ms = parseDuration(value, what);
  if (ms > MAX_TIMEOUT_MS) throw new MillraceError('BAD_ARGUMENT', `${what} must be at most 24d.`);
  return ms;
}

/** Reads a size as bytes. The unit is required, since Spark's settings disagree on what a bare number means. */
export function parseSize(value: string, what: string): number {
  const text = String(value);
  const bytes = text.trim() === '0' ? 0 : parseQuantity(text, BYTES_PER_UNIT).value;
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new MillraceError('BAD_SIZE', `${what} must be a size with a unit, not '${excerpt(value)}'.`, {
    hint: "Write text such as '64k', '512m' or '2g'.",
  });
}

/** Checkpoints hold this text in the settings of windows and joins, and compare it, so it must never change. */
export function formatDuration(ms: number): string {
  const unit = ['d', 'h', 'm', 's'].find((name) => ms > 0 && ms % (MS_PER_UNIT.get(name) ?? 1) === 0) ?? 'ms';
  return `${ms / (MS_PER_UNIT.get(unit) ?? 1)}${unit}`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['bytes', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}
