import { alignDown, type FixedWindows } from '../time-windows.js';
import { countBefore, type Span } from './timeline.js';
import type { Aggregation, Totals } from './totals.js';

const FAN_OUT = 8;
/** A block is worth keeping once a window spans this many of them. */
const MIN_BLOCKS_PER_WINDOW = 4;

/** By a key's slices, then by level, then by start. They are never stored: after a restart they are merged again. */
const blocksOf = new WeakMap<readonly Span[], Map<number, Totals>[]>();

/**
 * Adds up a sliding window from blocks of 8 slides, of 64 and so on, which windows share. So a window's cost grows with
 * the logarithm of its length, and needs no inverse. Blocks are aligned in time, so a window is always merged in the
 * same way, and a retry rounds its sums as the first attempt did.
 */
export class SliceTree {
  readonly #aggregation: Aggregation;
  readonly #windows: FixedWindows;
  /** The length of a block at each level, shortest first. */
  readonly #blockMs: number[] = [];

  constructor(aggregation: Aggregation, windows: FixedWindows) {
    this.#aggregation = aggregation;
    this.#windows = windows;
    for (let ms = windows.slideMs * FAN_OUT; ms * MIN_BLOCKS_PER_WINDOW <= windows.lengthMs; ms *= FAN_OUT)
      this.#blockMs.push(ms);
  }

  /** New totals, of the window that begins at `start`. */
  totalOf(slices: readonly Span[], start: number): Totals {
    const top = this.#blockMs.length - 1;
    return this.#addUp(this.#aggregation.init(), slices, start, start + this.#windows.lengthMs, top);
  }

  /** Call it when the slice that begins at `start` comes, changes or goes. */
  forget(slices: readonly Span[], start: number): void {
    if (this.#blockMs.length === 0) return;
    blocksOf.get(slices)?.forEach((blocks, level) => {
      blocks.delete(alignDown(start, this.#blockMs[level] as number, this.#windows.offsetMs));
    });
  }

  /** Merges the slices from `start` up to `end` into `initial`, in order, by blocks of `level` and below. */
  #addUp(initial: Totals, slices: readonly Span[], start: number, end: number, level: number): Totals {
    let totals = initial;
    let at = countBefore(slices, start);
    if (level < 0 || (slices[at + FAN_OUT - 1]?.[0] ?? end) >= end) {
      for (; at < slices.length && (slices[at] as Span)[0] < end; at++)
        totals = this.#aggregation.merge(totals, (slices[at] as Span)[2]);
      return totals;
    }
    const [blockMs, { offsetMs }] = [this.#blockMs[level] as number, this.#windows];
    const first = Math.min(end, alignDown(start - 1, blockMs, offsetMs) + blockMs);
    const last = Math.max(first, alignDown(end, blockMs, offsetMs));
    totals = this.#addUp(totals, slices, start, first, level - 1);
    const levels = blocksOf.get(slices) ?? this.#blockMs.map(() => new Map<number, Totals>());
    blocksOf.set(slices, levels);
    const blocks = levels[level] as Map<number, Totals>;
    for (let from = first; from < last; from += blockMs) {
      let block = blocks.get(from);
      if (block === undefined) {
        // An empty block is not kept, since no slice's going would remove it.
        if ((slices[countBefore(slices, from)]?.[0] ?? last) >= from + blockMs) continue;
        block = this.#addUp(this.#aggregation.init(), slices, from, from + blockMs, level - 1);
        blocks.set(from, block);
      }
      totals = this.#aggregation.merge(totals, block);
    }
    return this.#addUp(totals, slices, last, end, level - 1);
  }
}
