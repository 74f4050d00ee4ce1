import { checkOptionNames, type Duration, formatDuration, MillraceError, parseDuration } from '@millrace/common';
import { justAfter } from './event-time.js';

/** From `start` up to, and not including, `end`, in epoch milliseconds. */
export interface TimeWindow {
  readonly start: number;
  readonly end: number;
}

/** In types only. It keeps an object literal from passing for windows that have been checked. */
declare const CHECKED: unique symbol;

/** Made by `tumbling` or `sliding`. */
export interface FixedWindows {
  readonly [CHECKED]: true;
  readonly kind: 'tumbling' | 'sliding';
  /** @internal */
  readonly lengthMs: number;
  /** @internal */
  readonly slideMs: number;
  /** @internal */
  readonly offsetMs: number;
}

/** Made by `session`. */
export interface SessionWindows {
  readonly [CHECKED]: true;
  readonly kind: 'session';
  /** @internal */
  readonly gapMs: number;
}

/** Made by `tumbling`, `sliding` or `session`. */
export type Windows = FixedWindows | SessionWindows;

export interface AlignmentOptions {
  /** Windows start at multiples of the slide after the epoch, plus this. */
  readonly offset?: Duration | undefined;
}

/** One row of input makes this many rows of output, in one go. */
const MAX_WINDOWS_PER_ROW = 100_000;

function positive(duration: Duration, what: string): number {
  const ms = parseDuration(duration, what);
  if (ms > 0) return ms;
  throw new MillraceError('BAD_WINDOW', `${what} must be longer than zero.`);
}

/**
 * Windows of one length, which overlap. A row is in `length / slide` of them, which may be 100,000 at most.
 *
 * @example clicks.groupBy((click) => click.page).window(sliding('10m', '1m'))
 */
export function sliding(length: Duration, slide: Duration, options: AlignmentOptions = {}): FixedWindows {
  const [lengthMs, slideMs] = [positive(length, "A window's length"), positive(slide, "A window's slide")];
  if (slideMs > lengthMs) {
    throw new MillraceError(
      'BAD_WINDOW',
      `A slide of ${slide} is longer than a window of ${length}, so rows would fall between windows.`,
      {
        hint: 'The length comes first: sliding(length, slide).',
      },
    );
  }
  if (lengthMs / slideMs > MAX_WINDOWS_PER_ROW) {
    throw new MillraceError(
      'BAD_WINDOW',
      `A window of ${length} with a slide of ${slide} puts each row in more than ${MAX_WINDOWS_PER_ROW} windows.`,
      { hint: 'Use a longer slide. A bare number is milliseconds.' },
    );
  }
  checkOptionNames(options, 'A window', ['offset']);
  const offsetMs = parseDuration(options.offset ?? 0, "A window's offset") % slideMs;
  return { kind: lengthMs === slideMs ? 'tumbling' : 'sliding', lengthMs, slideMs, offsetMs } as FixedWindows;
}

/**
 * Windows of one length, end to end.
 *
 * @example clicks.groupBy((click) => click.page).window(tumbling('1m'))
 */
export function tumbling(length: Duration, options?: AlignmentOptions): FixedWindows {
  return sliding(length, length, options);
}

/**
 * A window for each run of a key's rows in which none is more than `gap` after the last. It ends `gap` after its last row.
 *
 * @example clicks.groupBy((click) => click.user).window(session('30m'))
 */
export function session(gap: Duration): SessionWindows {
  return { kind: 'session', gapMs: positive(gap, "A session's gap") } as SessionWindows;
}

/** Checkpoints hold this text and compare it, so it must never change. */
export function describeWindows(windows: Windows): string {
  if (windows.kind === 'session') return `session ${formatDuration(windows.gapMs)}`;
  const { kind, lengthMs, slideMs, offsetMs } = windows;
  const slide = kind === 'sliding' ? ` every ${formatDuration(slideMs)}` : '';
  return `${kind} ${formatDuration(lengthMs)}${slide}${offsetMs > 0 ? ` offset ${formatDuration(offsetMs)}` : ''}`;
}

/** The greatest `offsetMs + n * stepMs` that is not after `timeMs`. */
export const alignDown = (timeMs: number, stepMs: number, offsetMs: number): number =>
  Math.floor((timeMs - offsetMs) / stepMs) * stepMs + offsetMs;

/** @internal The start of the first window that ends after `timeMs`. */
export const firstStartAfter = ({ lengthMs, slideMs, offsetMs }: FixedWindows, timeMs: number): number =>
  alignDown(timeMs - lengthMs, slideMs, offsetMs) + slideMs;

/** Rows before this time belong only to windows that the watermark has closed. */
export function closedBefore(windows: Windows, watermarkMs: number): number {
  return windows.kind === 'session' ? justAfter(watermarkMs - windows.gapMs) : firstStartAfter(windows, watermarkMs);
}
