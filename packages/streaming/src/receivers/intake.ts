import { type Deferred, deferred, MIB } from '@millrace/common';
import { countLines } from '@millrace/storage';
import type { Piece } from './block-format.js';
import type { Mark } from './messages.js';

/** A block is cut at this size, and a receiver that has this much waiting is held back. */
const BLOCK_BYTES = 2 * MIB;
const LINE_FEED = 0x0a;

interface Entry {
  piece: Piece;
  readonly mark: Mark;
  /** Present when the receiver waits for the piece to be safe. */
  readonly safe: Deferred<void> | undefined;
}

/** Cuts off about `count` lines, and at least one. */
function splitLines({ bytes, records }: Piece, count: number): [Piece, Piece | undefined] {
  let end = 0;
  for (let line = 0; line < count && end < bytes.length; line++)
    end = bytes.indexOf(LINE_FEED, end) + 1 || bytes.length;
  const head: Piece = { form: 'lines', bytes: bytes.subarray(0, end), records: countLines(bytes.subarray(0, end)) };
  return [
    head,
    end < bytes.length ? { form: 'lines', bytes: bytes.subarray(end), records: records - head.records } : undefined,
  ];
}

/**
 * Gathers what a receiver gives into blocks, and writes one block at a time, so that whatever arrives during a write
 * shares the next. It holds the receiver back when the driver's allowance is used up.
 */
export class Intake {
  readonly #write: (pieces: Piece[], mark: Mark) => Promise<void>;
  readonly #failed = deferred<never>();
  readonly #intervalMs: number;
  readonly #queue: Entry[] = [];
  #queuedBytes = 0;
  /** Records since the start: that were added, that went into blocks, and that may. */
  #added = 0;
  #taken = 0;
  #allowed = 0;
  /** Whether the queue should be written without waiting for more. */
  #due = false;
  #flushing = false;
  #timer: NodeJS.Timeout | undefined;
  #writing: Promise<void> | undefined;
  #room: Deferred<void> | undefined;

  /** `write` resolves when the block is safe. */
  constructor(write: (pieces: Piece[], mark: Mark) => Promise<void>, intervalMs: number) {
    this.#write = write;
    this.#intervalMs = intervalMs;
  }

  /** Rejects when a write does. Nothing more is written then, and no waiting call resolves. */
  get failed(): Promise<never> {
    return this.#failed.promise;
  }

  allow(records: number): void {
    this.#allowed = records;
    this.#advance();
  }

  /** Resolves when the piece is safe, and there is room for another. */
  async store(piece: Piece, mark: Mark): Promise<void> {
    const safe = deferred();
    this.#due = true;
    this.#add({ piece, mark, safe });
    await safe.promise;
    await this.#whenRoom();
  }

  buffer(piece: Piece): Promise<void> {
    if (piece.records > 0) this.#add({ piece, mark: undefined, safe: undefined });
    return this.#whenRoom();
  }

  /** Resolves when all that was added is safe, whatever the allowance. No earlier call is left waiting for room. */
  async flush(): Promise<void> {
    this.#flushing = true;
    this.#advance();
    await this.#writing;
    // The callers of the last block's `store` have yet to ask for room.
    await new Promise(setImmediate);
    this.#flushing = false;
  }

  #add(entry: Entry): void {
    this.#queue.push(entry);
    this.#queuedBytes += entry.piece.bytes.length;
    this.#added += entry.piece.records;
    this.#timer ??= setTimeout(() => {
      this.#timer = undefined;
      this.#due = this.#queue.length > 0;
      this.#advance();
    }, this.#intervalMs);
    this.#advance();
  }

  /** Records that may still go into blocks. */
  get #left(): number {
    return this.#flushing ? Number.POSITIVE_INFINITY : this.#allowed - this.#taken;
  }

  get #hasRoom(): boolean {
    return this.#flushing || (this.#added < this.#allowed && this.#queuedBytes < BLOCK_BYTES);
  }

  get #canWrite(): boolean {
    return this.#queue.length > 0 && this.#left > 0 && (this.#due || this.#flushing || !this.#hasRoom);
  }

  async #whenRoom(): Promise<void> {
    if (this.#hasRoom) return;
    this.#room ??= deferred();
    await this.#room.promise;
  }

  #advance(): void {
    if (this.#canWrite && !this.#writing) {
      this.#writing = this.#writeAll();
      this.#writing.catch(this.#failed.reject);
    }
    if (!this.#hasRoom) return;
    this.#room?.resolve();
    this.#room = undefined;
  }

  async #writeAll(): Promise<void> {
    // Calls that are made in one turn of the event loop share a block.
    await new Promise(setImmediate);
    while (this.#canWrite) {
      const entries = this.#takeBlock();
      this.#advance();
      await this.#write(
        entries.map(({ piece }) => piece),
        entries.findLast(({ mark }) => mark)?.mark,
      );
      for (const { safe } of entries) safe?.resolve();
    }
    this.#writing = undefined;
  }

  /** Lines are cut to fit the allowance. Other pieces stay whole, and what they overdraw is owed. */
  #takeBlock(): Entry[] {
    const entries: Entry[] = [];
    let whole = 0;
    let bytes = 0;
    for (const entry of this.#queue) {
      const left = this.#left;
      if (left <= 0 || bytes >= BLOCK_BYTES) break;
      const cut = entry.piece.form === 'lines' && entry.piece.records > left;
      const [piece, rest] = cut ? splitLines(entry.piece, left) : [entry.piece, undefined];
      entries.push({ ...entry, piece });
      bytes += piece.bytes.length;
      this.#taken += piece.records;
      if (rest) {
        entry.piece = rest;
        break;
      }
      whole++;
    }
    this.#queue.splice(0, whole);
    this.#queuedBytes -= bytes;
    if (this.#queue.length === 0) this.#due = false;
    return entries;
  }
}
