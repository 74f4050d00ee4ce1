import { asBuffer, type ByteRange, type Entry, openStore, type Store } from '@millrace/storage';
import { checksum } from './checksum.js';

/** One read serves everything that is asked of a small file. */
const HEAD_BYTES = 16 * 1024;
/** How much of each end of the bytes that were read stands for all of them. */
const MARK_BYTES = 4096;

/** A file as one look found it. */
export class FileView {
  readonly store: Store;
  readonly entry: Entry;
  /** Set if the file is known to go on past `entry`'s size. */
  readonly goesOn: boolean;
  #head: Promise<Uint8Array> | undefined;

  private constructor(store: Store, entry: Entry, goesOn = false) {
    this.goesOn = goesOn;
    this.store = store;
    this.entry = entry;
  }

  /** `listed` is what a listing has just shown of it. */
  static async at(location: string, listed?: Entry): Promise<FileView | undefined> {
    const store = await openStore(location);
    const entry = listed ?? (await store.stat(''));
    return entry && new FileView(store, entry);
  }

  get location(): string {
    return this.store.location;
  }

  /** The same file when it was shorter. */
  asOf({ size, modifiedMs }: Entry): FileView {
    return new FileView(this.store, { ...this.entry, size, modifiedMs }, true);
  }

  /** Never past the size that the look found. */
  async read(start: number, end: number): Promise<Buffer> {
    const { size } = this.entry;
    if (Math.min(end, size) > HEAD_BYTES)
      return asBuffer(await this.store.read('', { start, end: Math.min(end, size) }));
    this.#head ??= this.store.read('', { start: 0, end: Math.min(size, HEAD_BYTES) });
    return asBuffer(await this.#head).subarray(start, end);
  }

  /** A checksum of the start and the end of the first `length` bytes. */
  async mark(length: number): Promise<number> {
    const parts: Buffer[] = [];
    for (const { start, end } of FileView.markedRanges(length)) parts.push(await this.read(start, end));
    return FileView.markOf(parts);
  }

  static markedRanges(length: number): ByteRange[] {
    return [
      { start: 0, end: Math.min(length, MARK_BYTES) },
      { start: Math.max(0, length - MARK_BYTES), end: length },
    ];
  }

  static markOf(parts: readonly Buffer[]): number {
    return parts.reduce((sum, part) => checksum(part, sum), 0);
  }

  /** Whether the mark of that many bytes leaves none of them out. */
  static marksAll(length: number): boolean {
    return length <= 2 * MARK_BYTES;
  }

  /** Whether the name still leads to this file, so that all reads since the look were of it. */
  async isCurrent(): Promise<boolean> {
    const now = await this.store.stat('');
    return now !== undefined && now.fileId === this.entry.fileId && now.size >= this.entry.size;
  }
}
