import { KeyTable } from '@millrace/serde';
import { type Columns, operatorFailed } from '../task/flow.js';
import type { Task } from '../task/task.js';
import { mergeRuns, type Run } from './merge-runs.js';
import { type Page, SpillFile } from './spill-file.js';

/** Each level of buckets goes by the next bits of the hash from the bottom. The top ones chose the partition. */
const BUCKET_BITS = 5;
const BUCKETS = 1 << BUCKET_BITS;
const MAX_LEVELS = 5;

/** A key's rank says when it first came. */
type Entries<K, C> = [ranks: number[], keys: K[], totals: C[]];

/**
 * Totals by key, of which there may be more than fit in memory. A full table is dealt out to buckets on disk, and each
 * bucket is later merged by itself. Keys come out in the order in which they first came, with their totals merged in
 * order: so the result does not depend on where the table spilled, and a retry on a smaller executor gives the same.
 */
export class SpillingTable<K, C> {
  /** The caller fills it, and calls `spill` when it is full. */
  readonly table = new KeyTable<K, C>('temporary');
  readonly #task: Task;
  readonly #name: string;
  readonly #mergeTotals: (first: C, second: C) => C;
  readonly #file: SpillFile;
  readonly #buckets: Page[][] = [];
  #spilledKeys = 0;

  constructor(task: Task, name: string, mergeTotals: (first: C, second: C) => C) {
    this.#task = task;
    this.#name = name;
    this.#mergeTotals = mergeTotals;
    this.#file = new SpillFile(task);
  }

  spill(): void {
    const first = this.#spilledKeys;
    this.#spilledKeys += this.table.size;
    this.#deal(this.#buckets, 0, (index) => first + index);
  }

  *finish(): Generator<Columns<K, C>> {
    if (this.#spilledKeys === 0) {
      this.table.recycle();
      return yield this.table;
    }
    this.spill();
    const runs = this.#buckets.flatMap((pages) => this.#settle(pages, 1));
    const byRank = (a: unknown, b: unknown): number => (a as number) - (b as number);
    for (const [, keys, values] of mergeRuns<Entries<K, C>>(this.#file, runs, byRank)) yield { keys, values };
    this.#file.close();
  }

  /** Moves the table's entries to the ends of `buckets`. */
  #deal(buckets: Page[][], level: number, rankOf: (index: number) => number): void {
    const { table } = this;
    const dealt = Array.from({ length: BUCKETS }, (): Entries<K, C> => [[], [], []]);
    for (let index = 0; index < table.size; index++) {
      const bucket = ((table.hashes[index] as number) >>> (level * BUCKET_BITS)) & (BUCKETS - 1);
      const entries = dealt[bucket] as Entries<K, C>;
      entries[0].push(rankOf(index));
      entries[1].push(table.keys[index] as K);
      entries[2].push(table.values[index] as C);
    }
    table.clear();
    for (const [bucket, entries] of dealt.entries()) {
      buckets[bucket] ??= [];
      for (const page of this.#file.write(entries)) buckets[bucket].push(page);
    }
  }

  /** Merges the totals of one bucket, into runs by rank. A bucket that is too large is dealt out again. */
  #settle(pages: readonly Page[], level: number): Run[] {
    const { table } = this;
    const buckets: Page[][] = [];
    const ranks: number[] = [];
    const overflow = (): void => {
      this.#deal(buckets, level, (index) => ranks[index] as number);
      ranks.length = 0;
    };
    let bytes = 0;
    for (const page of pages) {
      if (bytes > this.#task.host.spillBytes && table.size > 1 && level < MAX_LEVELS) {
        overflow();
        bytes = 0;
      }
      this.#absorb(this.#file.read(page), ranks);
      bytes += page.heapBytes;
    }
    if (buckets.length > 0) {
      overflow();
      return buckets.flatMap((smaller) => this.#settle(smaller, level + 1));
    }
    const run = this.#file.write([ranks, table.keys, table.values]);
    table.clear();
    return run.length > 0 ? [run] : [];
  }

  #absorb([firstRanks, keys, totals]: Entries<K, C>, ranks: number[]): void {
    const { table } = this;
    const mergeTotals = this.#mergeTotals;
    try {
      for (let index = 0; index < keys.length; index++) {
        const at = table.slot(keys[index] as K);
        if (at >= 0) table.values[at] = mergeTotals(table.values[at] as C, totals[index] as C);
        else {
          table.values[~at] = totals[index] as C;
          ranks.push(firstRanks[index] as number);
        }
      }
    } catch (error) {
      throw operatorFailed(error, this.#name);
    }
  }
}
