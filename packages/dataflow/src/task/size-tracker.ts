import { estimateSize } from '@millrace/serde';

/** Below this many records, nothing is worth an estimate. */
const FIRST_ESTIMATE_AT = 1024;

/**
 * Says when a growing collection has passed a limit. It goes by estimates rather than by the heap's own figures, so
 * that a retry spills at the same records and gives the same answer.
 */
export class SizeTracker {
  readonly #limitBytes: number;
  #records = 0;
  #nextEstimateAt = FIRST_ESTIMATE_AT;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  /** Notes that `added` more records went into `parts`. After `true`, the caller empties them. */
  isFull(added: number, ...parts: readonly unknown[]): boolean {
    this.#records += added;
    if (this.#records < this.#nextEstimateAt) return false;
    const full = parts.reduce<number>((bytes, part) => bytes + estimateSize(part), 0) > this.#limitBytes;
    if (full) this.#records = 0;
    this.#nextEstimateAt = Math.max(FIRST_ESTIMATE_AT, this.#records * 1.2);
    return full;
  }
}
