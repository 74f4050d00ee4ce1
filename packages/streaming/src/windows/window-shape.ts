import { type Duration, formatDuration, MillraceError, parseDuration } from '@millrace/common';

/** The window that ends at time t holds its parent's batches after t - length, up to and with t. */
export interface WindowShape {
  readonly lengthMs: number;
  readonly slideMs: number;
  /** The parent's slide. Each of its batches is a pane. */
  readonly paneMs: number;
}

export function windowShape(
  operator: string,
  paneMs: number,
  length: Duration,
  slide: Duration | undefined,
): WindowShape {
  const multiple = (value: Duration, what: string): number => {
    if (typeof value === 'object') {
      throw new MillraceError('BAD_ARGUMENT', `${operator}: the ${what} must be a duration.`, {
        hint: 'Options go after the slide. For the default slide, pass undefined in its place.',
      });
    }
    const ms = parseDuration(value, `${operator}: the ${what}`);
    if (ms > 0 && ms % paneMs === 0) return ms;
    const problem = `the ${what}, ${formatDuration(ms)}, must be a multiple of ${formatDuration(paneMs)}`;
    throw new MillraceError('BAD_WINDOW', `${operator}: ${problem}, the time between the stream's batches.`);
  };
  return { lengthMs: multiple(length, 'length'), slideMs: multiple(slide ?? paneMs, 'slide'), paneMs };
}

/** What must stay the same over a checkpoint. The batch interval is among it, since it fixes the alignment. */
export function describeShape({ lengthMs, slideMs }: WindowShape, intervalMs: number): string {
  return `${formatDuration(lengthMs)} every ${formatDuration(slideMs)}, in batches of ${formatDuration(intervalMs)}`;
}
