import { MIB } from '@millrace/common';
import type { ByteRange, OpenFile, Store } from './store.js';

/** A longer range gets memory of its own. */
export const REUSED_RANGE_BYTES = MIB / 2;
const MAX_SPARE_BUFFERS = 2;

/** Fresh memory costs more in page faults than the read does, and every 64 MiB of it sets off a full collection. */
const spare: Buffer[] = [];

interface Reading extends ByteRange {
  readonly bytes: Promise<Uint8Array>;
  readonly buffer: Buffer | undefined;
}

/** Reads one range of a file after another, into memory that it uses again. It must be closed. */
export class RangeReader {
  readonly file: Store;
  #opened: Promise<OpenFile> | undefined;
  #blocks = false;
  #current: Reading | undefined;
  #next: Reading | undefined;

  constructor(file: Store) {
    this.file = file;
  }

  /** The bytes are valid until the next `read` or `close`. */
  read({ start, end }: ByteRange): Promise<Uint8Array> {
    const next = this.#next;
    const isAhead = next?.start === start && next.end === end;
    recycle(this.#current);
    if (!isAhead) recycle(next);
    this.#next = undefined;
    this.#current = isAhead ? next : this.#begin({ start, end });
    return this.#current.bytes;
  }

  /** Starts on the range that the next `read` is likely to ask for. */
  readAhead(range: ByteRange): void {
    if (this.#blocks) return;
    recycle(this.#next);
    this.#next = this.#begin(range);
  }

  close(): void {
    const readings = [this.#current, this.#next];
    [this.#current, this.#next] = [undefined, undefined];
    readings.forEach(recycle);
    void Promise.allSettled(readings.map((reading) => reading?.bytes))
      .then(async () => (await this.#opened)?.close())
      .catch(() => {});
  }

  #begin({ start, end }: ByteRange): Reading {
    const fits = end - start <= REUSED_RANGE_BYTES;
    if (fits) this.#opened ??= this.file.openFile?.('');
    const opened = fits ? this.#opened : undefined;
    const buffer = opened && (spare.pop() ?? Buffer.allocUnsafeSlow(REUSED_RANGE_BYTES));
    const bytes =
      opened && buffer
        ? opened.then((file) => {
            this.#blocks = file.blocks;
            return file.readInto(buffer.subarray(0, end - start), start);
          })
        : this.file.read('', { start, end });
    // A range that was read ahead may never be asked for.
    bytes.catch(() => {});
    return { start, end, bytes, buffer };
  }
}

/** The system may still be writing to the buffer of a range that nobody waited for. */
function recycle(reading: Reading | undefined): void {
  const buffer = reading?.buffer;
  const keep = (): void => {
    if (buffer && spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
  };
  reading?.bytes.then(keep, keep);
}
