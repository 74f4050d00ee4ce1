import type { Cadence } from './batch-loop.js';

export interface TickOptions {
  readonly intervalMs: number;
  readonly zeroTimeMs: number;
  readonly maxLateBatches: number;
  /** The slide of each window. */
  readonly slidesMs: readonly number[];
  /** How long after its batch a record can still change a window's output. */
  readonly horizonMs: number;
}

/**
 * Batches at each multiple of an interval. Nothing queues: a stream that is a little late runs its batch times back
 * to back. One that is far behind, after downtime say, runs only the times at which a window that still holds data
 * is due, with no new input, and then skips to the present.
 */
export function ticks({ intervalMs, zeroTimeMs, maxLateBatches, slidesMs, horizonMs }: TickOptions): Cadence {
  const after = (timeMs: number, stepMs: number): number =>
    zeroTimeMs + (Math.floor((timeMs - zeroTimeMs) / stepMs) + 1) * stepMs;
  return (last, nowMs) => {
    const lastMs = Math.max(last?.timeMs ?? zeroTimeMs, zeroTimeMs);
    const next = after(lastMs, intervalMs);
    const latest = after(nowMs, intervalMs) - intervalMs;
    if (latest - next <= maxLateBatches * intervalMs) return { timeMs: next, takesInput: true };
    const window = Math.min(...slidesMs.map((slideMs) => after(lastMs, slideMs)));
    const holdsData = last?.lastInputTimeMs !== undefined && window <= last.lastInputTimeMs + horizonMs;
    return holdsData && window < latest ? { timeMs: window, takesInput: false } : { timeMs: latest, takesInput: true };
  };
}
