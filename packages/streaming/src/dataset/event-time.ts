import { inspect } from 'node:util';
import { MillraceError } from '@millrace/common';

/** Epoch milliseconds, a `Date`, or ISO 8601 text. Text with no offset is UTC, whatever the machine's zone. */
export type EventTime = number | Date | string;

/** A row with its event time, which it keeps through `map` and the like. */
export type Stamped<T = unknown> = readonly [time: number, row: T];

/** About the rows that passed one `withWatermark`. Those too far in the future are in `future` only. */
export interface EventTimeStats {
  rows: number;
  min: number;
  max: number;
  sum: number;
  future: number;
}

/**
 * Times are whole milliseconds, with one exception: the row of a window is stamped just before the window's end. That
 * puts it inside the window, yet after the watermark of the batch before.
 */
export const justBefore = (timeMs: number): number => timeMs - 0.25;

/** An exclusive bound that takes `timeMs` in, and no later stamp. */
export const justAfter = (timeMs: number): number => timeMs + 0.5;

/** The range of `Date`. */
export const MAX_TIME_MS = 8.64e15;
const ISO_8601 =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,3})\d{0,9})?)?(?:Z|([+-])(\d\d)(?::?(\d\d))?)?)?$/i;

/** `Date.parse` would take 'May 5', move 30 February to March, and read some forms in the machine's zone. */
function parseIso(text: string): number {
  const match = ISO_8601.exec(text);
  if (!match) return Number.NaN;
  const field = (index: number): number => Number(match[index] ?? 0);
  const [year, month, day, hour, minute, second] = [field(1), field(2), field(3), field(4), field(5), field(6)];
  // Date.UTC reads a year below 100 as one of the 1900s. The calendar repeats after 400 years, or 146,097 days.
  const midnight = Date.UTC(year + 400, month - 1, day);
  const isDate = month >= 1 && month <= 12 && day >= 1 && midnight < Date.UTC(year + 400, month, 1);
  if (!isDate || hour > 23 || minute > 59 || second > 60 || field(9) > 23 || field(10) > 59) return Number.NaN;
  const offsetMinutes = (match[8] === '-' ? -1 : 1) * (field(9) * 60 + field(10));
  const seconds = (hour * 60 + minute - offsetMinutes) * 60 + second - 146_097 * 86_400;
  return midnight + seconds * 1000 + Number((match[7] ?? '').padEnd(3, '0'));
}

/** Whole epoch milliseconds. Anything that is no `EventTime` is a bad record. */
export function toEpochMs(time: unknown): number {
  let ms = Number.NaN;
  if (typeof time === 'number') ms = Math.floor(time);
  else if (typeof time === 'string') ms = parseIso(time);
  else if (time instanceof Date) ms = time.getTime();
  if (Math.abs(ms) <= MAX_TIME_MS) return ms;
  throw new MillraceError('BAD_RECORD', `${inspect(time, { depth: 0, maxStringLength: 60 })} is not a time.`, {
    hint: "An event time is epoch milliseconds, a valid Date, or ISO 8601 text such as '2030-01-31T12:00:00Z'.",
  });
}

/** Read as seconds, these are the years 2001 to 2286. As milliseconds they lie in early 1970. */
const SECONDS = { min: 1e9, max: 1e10 };
/** The year 5138. */
const MAX_LIKELY_MS = 1e14;

/** What to tell a user whose times seem to be in the wrong unit, which would close no window or every window. */
export function doubtAboutUnit({ min, max }: Pick<EventTimeStats, 'min' | 'max'>): string | undefined {
  const inSeconds = min >= SECONDS.min && max >= min && max < SECONDS.max;
  if (!inSeconds && max < MAX_LIKELY_MS) return undefined;
  const advice = inSeconds
    ? 'If it is in seconds, multiply it by 1000.'
    : 'If it is in microseconds, divide it by 1000.';
  return `The event time ${max} is ${new Date(max).toISOString()}, since a number is taken as epoch milliseconds. ${advice}`;
}
