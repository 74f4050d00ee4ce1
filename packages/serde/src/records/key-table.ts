import { invariant } from '@millrace/common';
import { keysEqual } from './compare.js';
import { copyKey } from './copy-key.js';
import { hashInt, hashKey, hashString } from './hash.js';

/** Small enough for V8 to keep both typed arrays on its own heap, which makes a new table cheap. */
const MIN_CAPACITY = 4;
/** Each entry of capacity has two buckets, so at least half are free; each bucket is two integers. */
const CELLS_PER_ENTRY = 4;
/** Multiplying by this lets every bit of a hash pick the bucket: the keys of one partition share their top bits. */
const SPREAD = 0x9e3779b1 | 0;

/**
 * A hash table whose keys compare by value. Entries lie densely in `keys`, `values` and `hashes`, in the order of
 * insertion, and the caller reads and writes them by index:
 *
 * ```ts
 * const at = table.slot(word);
 * if (at < 0) table.values[~at] = 1;
 * else table.values[at] += 1;
 * ```
 */
export class KeyTable<K, V> {
  size = 0;
  /** The same array for the table's life. Object keys are private copies, which the caller must not change. */
  readonly keys: K[] = [];
  /** The same array for the table's life. */
  readonly values: V[] = [];
  /** Valid below `size`. Replaced when the table grows or shrinks. */
  hashes = new Int32Array(MIN_CAPACITY);

  /** Linear probing over pairs of (entry index + 1, hash), so that a miss touches one cache line and no key. */
  private cells = new Int32Array(MIN_CAPACITY * CELLS_PER_ENTRY);
  private shift = Math.clz32(MIN_CAPACITY * CELLS_PER_ENTRY) + 1;
  /** Wraps a position in `cells` and rounds it down to the start of a bucket. */
  private mask = MIN_CAPACITY * CELLS_PER_ENTRY - 2;

  /**
   * The key's index if it is present. Otherwise adds the key and returns `~index`, and the caller must assign
   * `values[index]` before it uses the table again.
   */
  slot(key: K): number {
    if (typeof key === 'string') return this.slotString(key, hashString(key));
    if (typeof key === 'number' && (key | 0) === key) return this.slotInt(key | 0, hashInt(key));
    return this.slotOther(key, hashKey(key));
  }

  /** `slot`, for a caller that already has `hashKey(key)`. */
  slotHashed(key: K, hash: number): number {
    return typeof key === 'string' ? this.slotString(key, hash) : this.slotOther(key, hash);
  }

  /** The key's index, or -1. */
  find(key: K): number {
    return this.findHashed(key, hashKey(key));
  }

  /** `find`, for a caller that already has `hashKey(key)`. */
  findHashed(key: K, hash: number): number {
    const { cells, mask } = this;
    for (let at = this.home(hash); ; at = (at + 2) & mask) {
      const index = (cells[at] as number) - 1;
      if (index < 0 || (cells[at + 1] === hash && keysEqual(this.keys[index], key))) return index;
    }
  }

  /** Removes an entry and moves the last one into its place. To remove while scanning, scan from the end. */
  removeAt(index: number): void {
    invariant(index >= 0 && index < this.size, 'the entry to remove is in the table');
    const { keys, values, hashes } = this;
    const last = --this.size;
    this.vacate(this.bucketOf(index));
    if (index !== last) {
      this.cells[this.bucketOf(last)] = index + 1;
      keys[index] = keys[last] as K;
      values[index] = values[last] as V;
      hashes[index] = hashes[last] as number;
    }
    keys.pop();
    // The newest entry has no value yet if the caller is undoing its `slot`.
    if (values.length > last) values.pop();
    if (hashes.length > MIN_CAPACITY && last * 8 <= hashes.length) {
      this.resize(Math.max(MIN_CAPACITY, hashes.length / 4));
      // Assigning a length, unlike popping, makes V8 release an array's spare room.
      keys.length = last;
      values.length = last;
    }
  }

  /** Empties `keys` and `values` in place, and gives the memory back. */
  clear(): void {
    this.size = 0;
    this.keys.length = 0;
    this.values.length = 0;
    this.resize(MIN_CAPACITY);
  }

  private home(hash: number): number {
    return (Math.imul(hash, SPREAD) >>> this.shift) & this.mask;
  }

  // Strings and integers have a probe loop each, so that V8 sees one type at each comparison and inlines the loop.
  private slotString(key: string, hash: number): number {
    const { cells, mask } = this;
    for (let at = this.home(hash); ; at = (at + 2) & mask) {
      const index = (cells[at] as number) - 1;
      if (index < 0) return this.append(key as K, hash);
      if (cells[at + 1] === hash && this.keys[index] === key) return index;
    }
  }

  private slotInt(key: number, hash: number): number {
    const { cells, mask } = this;
    for (let at = this.home(hash); ; at = (at + 2) & mask) {
      const index = (cells[at] as number) - 1;
      if (index < 0) return this.append(key as K, hash);
      if (cells[at + 1] === hash && this.keys[index] === key) return index;
    }
  }

  private slotOther(key: K, hash: number): number {
    const index = this.findHashed(key, hash);
    return index >= 0 ? index : this.append(copyKey(key), hash);
  }

  private append(key: K, hash: number): number {
    const index = this.size;
    if (index === this.hashes.length) this.resize(index * 2);
    this.keys.push(key);
    this.hashes[index] = hash;
    this.size = index + 1;
    this.place(index, hash);
    return ~index;
  }

  private place(index: number, hash: number): void {
    const { cells, mask } = this;
    let at = this.home(hash);
    while (cells[at] !== 0) at = (at + 2) & mask;
    cells[at] = index + 1;
    cells[at + 1] = hash;
  }

  private resize(capacity: number): void {
    const old = this.hashes;
    const hashes = new Int32Array(capacity);
    this.cells = new Int32Array(capacity * CELLS_PER_ENTRY);
    this.hashes = hashes;
    this.shift = Math.clz32(this.cells.length) + 1;
    this.mask = this.cells.length - 2;
    for (let index = 0; index < this.size; index++) {
      const hash = old[index] as number;
      hashes[index] = hash;
      this.place(index, hash);
    }
  }

  private bucketOf(index: number): number {
    let at = this.home(this.hashes[index] as number);
    while (this.cells[at] !== index + 1) at = (at + 2) & this.mask;
    return at;
  }

  /** Closes the gap by moving back the buckets that had probed past it, which leaves no tombstone. */
  private vacate(bucket: number): void {
    const { cells, mask } = this;
    let gap = bucket;
    for (let at = (gap + 2) & mask; cells[at] !== 0; at = (at + 2) & mask) {
      const hash = cells[at + 1] as number;
      if (((at - this.home(hash)) & mask) < ((at - gap) & mask)) continue;
      cells[gap] = cells[at] as number;
      cells[gap + 1] = hash;
      gap = at;
    }
    cells[gap] = 0;
  }
}
