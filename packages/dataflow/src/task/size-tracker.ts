// Decides when to spill and how much to handle at a time. It goes by estimates rather than by the heap's own figures,
// so that a retry cuts at the same records.
import { MIB } from '@millrace/common';
import { estimateSize } from '@millrace/serde';

/** The most records that a loop takes in before it hands control back. */
export const CHUNK_RECORDS = 8192;
const CHUNK_BYTES = 2 * MIB;
/** Nothing is known about the first records, and they may be huge. */
const FIRST_RECORDS = 4;
const MAX_RAMP = 16;

/** Tells a loop how many records to take before it hands control back. */
export interface Pace {
  readonly records: number;
}

/** How many records of this size make a chunk. */
export const recordsPerChunk = (recordBytes: number): number =>
  Math.max(1, Math.min(CHUNK_RECORDS, Math.floor(CHUNK_BYTES / recordBytes)));

const sizeOfAll = (parts: readonly unknown[]): number =>
  parts.reduce<number>((bytes, part) => bytes + estimateSize(part), 0);

/** Makes chunks of large records short. */
export class ChunkPace implements Pace {
  records = FIRST_RECORDS;
  #shortChunks = 0;

  /** Notes a finished chunk of `count` records, held in `parts`. */
  note(count: number, ...parts: readonly unknown[]): void {
    // A source's own small chunks come far below the limit, and a look at each would cost more than it tells.
    if (count * MAX_RAMP < this.records && this.#shortChunks++ % MAX_RAMP !== 0) return;
    this.records = Math.min(this.records * MAX_RAMP, recordsPerChunk(sizeOfAll(parts) / count));
  }
}

/** Says when a growing collection has passed a limit. */
export class SizeTracker implements Pace {
  readonly #limitBytes: number;
  #count = 0;
  #nextEstimateAt = FIRST_RECORDS;

  constructor(limitBytes: number) {
    this.#limitBytes = limitBytes;
  }

  get records(): number {
    return Math.min(CHUNK_RECORDS, this.#nextEstimateAt - this.#count);
  }

  /** Notes that `added` more records went into `parts`. After `true`, the caller empties them. */
  isFull(added: number, ...parts: readonly unknown[]): boolean {
    this.#count += added;
    const count = this.#count;
    if (count < this.#nextEstimateAt) return false;
    const bytes = sizeOfAll(parts);
    if (bytes > this.#limitBytes) {
      this.#count = 0;
      this.#nextEstimateAt = FIRST_RECORDS;
      return true;
    }
    // A table can stay small for long and then grow, so the next look is never more than a chunk away.
    const untilFull = ((this.#limitBytes - bytes) / bytes) * count;
    const step = Math.min(Math.max(untilFull / 2, count / 16), count * MAX_RAMP, CHUNK_RECORDS);
    this.#nextEstimateAt = count + Math.ceil(step);
    return false;
  }
}
