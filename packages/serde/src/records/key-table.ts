import { invariant } from '@millrace/common';
import { keysEqual } from './compare.js';
import { copyKey } from './copy-key.js';
import { addCodeUnit, endString, hashInt, hashKey, hashString, STRING_SEED } from './hash.js';

/** Small enough for V8 to keep both typed arrays on its own heap, which makes a new table cheap. */
const MIN_CAPACITY = 2;
/**
 * A bucket is a head, `(entry index + 1) << 4 | tag`, and three words. Those hold a 32-bit integer or a short Latin-1
 * string whole, so that finding it reads one cache line and no key. For any other key they hold its hash.
 */
const BUCKET_CELLS = 4;
const TAG_BITS = 4;
const TAG_MASK = (1 << TAG_BITS) - 1;
/** A short string's tag is its length. */
const MAX_SHORT_LENGTH = 12;
const INTEGER = 13;
const HASHED = 14;
/** Each entry of capacity has two buckets, so at least half are free. */
const CELLS_PER_ENTRY = 2 * BUCKET_CELLS;
/** Multiplying by this lets every bit of a hash pick the bucket: the keys of one partition share their top bits. */
const SPREAD = 0x9e3779b1 | 0;

/** A table of this capacity has outgrown the processor's nearest caches. */
const LARGE_CAPACITY = 4096;

/**
 * The buckets of the last large table that was recycled. The next batch mostly needs as many, and growing to that by
 * steps, into fresh memory, costs as much as filling them.
 */
let spareCells: WeakRef<Int32Array<ArrayBuffer>> | undefined;

/** What the last search that failed was looking for, and where it ended. */
const missed = { at: 0, hash: 0, tag: 0, a: 0, b: 0, c: 0 };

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

  private readonly lifetime: 'temporary' | 'lasting';
  /** The buckets, for linear probing. */
  private cells = new Int32Array(MIN_CAPACITY * CELLS_PER_ENTRY);
  private shift = Math.clz32(MIN_CAPACITY * CELLS_PER_ENTRY) + 1;
  /** Wraps a position in `cells` and rounds it down to the start of a bucket. */
  private mask = MIN_CAPACITY * CELLS_PER_ENTRY - BUCKET_CELLS;

  /** A table that is `temporary` may start from the memory of an earlier one, and is recycled in its turn. */
  constructor(lifetime: 'temporary' | 'lasting' = 'lasting') {
    this.lifetime = lifetime;
  }

  /**
   * The key's index if it is present. Otherwise adds the key and returns `~index`, and the caller must assign
   * `values[index]` before it uses the table again.
   */
  slot(key: K): number {
    const index = this.find(key);
    return index >= 0 ? index : this.append(key);
  }

  /** The key's index, or -1. */
  find(key: K): number {
    if (typeof key === 'string') return key.length <= MAX_SHORT_LENGTH ? this.findShort(key) : this.findString(key);
    if (typeof key === 'number' && (key | 0) === key) return this.findWhole(hashInt(key), INTEGER, key | 0, 0, 0);
    return this.findOther(key);
  }

  /** Removes an entry and moves the last one into its place. To remove while scanning, scan from the end. */
  removeAt(index: number): void {
    invariant(index >= 0 && index < this.size, 'the entry to remove is in the table');
    const { keys, values, hashes } = this;
    const last = --this.size;
    this.vacate(this.bucketOf(index));
    if (index !== last) {
      const at = this.bucketOf(last);
      this.cells[at] = ((index + 1) << TAG_BITS) | ((this.cells[at] as number) & TAG_MASK);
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
    this.cells = new Int32Array();
    this.resize(MIN_CAPACITY);
  }

  /** Ends the table's use. `keys`, `values` and `hashes` stay as they are. */
  recycle(): void {
    const capacity = this.hashes.length;
    if (capacity > LARGE_CAPACITY && this.size * 4 > capacity) spareCells = new WeakRef(this.cells);
    this.cells = new Int32Array();
  }

  private home(hash: number): number {
    return (Math.imul(hash, SPREAD) >>> this.shift) & this.mask;
  }

  private findShort(key: string): number {
    const { length } = key;
    let hash = STRING_SEED;
    let units = 0;
    let a = 0;
    let b = 0;
    let c = 0;
    for (let i = 0; i < length; i++) {
      const unit = key.charCodeAt(i);
      hash = addCodeUnit(hash, unit);
      units |= unit;
      c = (c << 8) | (b >>> 24);
      b = (b << 8) | (a >>> 24);
      a = (a << 8) | unit;
    }
    return units > 0xff ? this.findString(key) : this.findWhole(endString(hash, length), length, a, b, c);
  }

  private findWhole(hash: number, tag: number, a: number, b: number, c: number): number {
    const { cells, mask } = this;
    for (let at = this.home(hash); ; at = (at + BUCKET_CELLS) & mask) {
      const head = cells[at] as number;
      if (head === 0) return miss(at, hash, tag, a, b, c);
      if (cells[at + 1] === a && cells[at + 2] === b && cells[at + 3] === c && (head & TAG_MASK) === tag)
        return indexOf(head);
    }
  }

  // Strings have a loop of their own, so that V8 sees one type at the comparison.
  private findString(key: string): number {
    const { cells, mask } = this;
    const hash = hashString(key);
    for (let at = this.home(hash); ; at = (at + BUCKET_CELLS) & mask) {
      const head = cells[at] as number;
      if (head === 0) return miss(at, hash, HASHED, hash, 0, 0);
      if (cells[at + 1] === hash && this.keys[indexOf(head)] === key) return indexOf(head);
    }
  }

  private findOther(key: K): number {
    const { cells, mask } = this;
    const hash = hashKey(key);
    for (let at = this.home(hash); ; at = (at + BUCKET_CELLS) & mask) {
      const head = cells[at] as number;
      if (head === 0) return miss(at, hash, HASHED, hash, 0, 0);
      if (cells[at + 1] === hash && keysEqual(this.keys[indexOf(head)], key)) return indexOf(head);
    }
  }

  /** Adds the key that `find` has just missed. */
  private append(key: K): number {
    const { hash, tag, a, b, c } = missed;
    let { at } = missed;
    const own = typeof key === 'string' ? key : copyKey(key);
    const index = this.size;
    if (index === this.hashes.length) {
      const spare = index === LARGE_CAPACITY && this.lifetime === 'temporary' ? takeSpareCells() : undefined;
      this.resize(spare ? spare.length / CELLS_PER_ENTRY : index * 2, spare);
      at = this.freeBucket(hash);
    }
    const { cells } = this;
    cells[at] = ((index + 1) << TAG_BITS) | tag;
    cells[at + 1] = a;
    cells[at + 2] = b;
    cells[at + 3] = c;
    this.keys.push(own);
    this.hashes[index] = hash;
    this.size = index + 1;
    return ~index;
  }

  private freeBucket(hash: number): number {
    const { cells, mask } = this;
    let at = this.home(hash);
    while (cells[at] !== 0) at = (at + BUCKET_CELLS) & mask;
    return at;
  }

  /** Buckets lie in the order of their hashes at any size, so this writes from the front to the back. */
  private resize(capacity: number, cells = new Int32Array(capacity * CELLS_PER_ENTRY)): void {
    const { cells: old, hashes: oldHashes } = this;
    const hashes = new Int32Array(capacity);
    for (let index = 0; index < this.size; index++) hashes[index] = oldHashes[index] as number;
    this.cells = cells;
    this.hashes = hashes;
    this.shift = Math.clz32(cells.length) + 1;
    this.mask = cells.length - BUCKET_CELLS;
    for (let from = 0; from < old.length; from += BUCKET_CELLS) {
      const head = old[from] as number;
      if (head !== 0) copyBucket(old, from, cells, this.freeBucket(hashes[indexOf(head)] as number));
    }
  }

  private bucketOf(index: number): number {
    let at = this.home(this.hashes[index] as number);
    while (indexOf(this.cells[at] as number) !== index) at = (at + BUCKET_CELLS) & this.mask;
    return at;
  }

  /** Closes the gap by moving back the buckets that had probed past it, which leaves no tombstone. */
  private vacate(bucket: number): void {
    const { cells, mask } = this;
    let gap = bucket;
    for (let at = (gap + BUCKET_CELLS) & mask; cells[at] !== 0; at = (at + BUCKET_CELLS) & mask) {
      const home = this.home(this.hashes[indexOf(cells[at] as number)] as number);
      if (((at - home) & mask) < ((at - gap) & mask)) continue;
      copyBucket(cells, at, cells, gap);
      gap = at;
    }
    cells[gap] = 0;
  }
}

function takeSpareCells(): Int32Array<ArrayBuffer> | undefined {
  const cells = spareCells?.deref();
  spareCells = undefined;
  return cells?.fill(0);
}

function indexOf(head: number): number {
  return (head >>> TAG_BITS) - 1;
}

function miss(at: number, hash: number, tag: number, a: number, b: number, c: number): number {
  missed.at = at;
  missed.hash = hash;
  missed.tag = tag;
  missed.a = a;
  missed.b = b;
  missed.c = c;
  return -1;
}

function copyBucket(source: Int32Array, from: number, target: Int32Array, to: number): void {
  target[to] = source[from] as number;
  target[to + 1] = source[from + 1] as number;
  target[to + 2] = source[from + 2] as number;
  target[to + 3] = source[from + 3] as number;
}
