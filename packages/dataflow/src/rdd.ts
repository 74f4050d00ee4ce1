import { DRIVER_ONLY, type DriverOnly } from '@millrace/common';
import type { RDDContext } from './context.js';
import type { Lineage } from './lineage.js';
import { call } from './node.js';
import * as actions from './operators/actions.js';
import {
  checkFunction,
  checkInteger,
  checkSynchronous,
  partitionsOf,
  type ShuffleOptions,
} from './operators/arguments.js';
import { combineByKey } from './operators/combine.js';
import { type AsyncMapper, type MapAsyncOptions, mapAsync } from './operators/map-async.js';
import { addStep, mapPartitions, type Records } from './operators/narrow.js';
import { StorageLevel } from './storage-level.js';

/** Any value. As the bound of a type parameter, it makes `[word, 1]` a tuple rather than an array. */
// biome-ignore lint/complexity/noBannedTypes: `{}` is every value but null and undefined, which is what is meant.
export type Value = [] | {} | null | undefined;

/** A `[key, value]` record. */
export type Pair<K, V> = readonly [K, V];

/**
 * A partitioned collection that the executors compute. Transformations are lazy; actions run a job.
 *
 * @example
 * const counts = await context.textFile('book.txt')
 *   .flatMap((line) => line.split(' '))
 *   .map((word) => [word, 1])
 *   .reduceByKey((a, b) => a + b)
 *   .collect();
 */
export class RDD<out T> {
  readonly context: RDDContext;
  /** @internal */
  readonly lineage: Lineage<T>;

  /** @internal */
  constructor(context: RDDContext, lineage: Lineage<T>) {
    this.context = context;
    this.lineage = lineage;
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return { what: 'an RDD', wayOut: 'Join the two RDDs, or collect this one first and broadcast the result.' };
  }

  /** @example lines.map((line) => line.length) */
  map<U extends Value>(fn: (record: T) => U): RDD<U> {
    return this.#next(addStep(this.lineage, { kind: 'map', name: 'map', fn }));
  }

  /** @example lines.flatMap((line) => line.split(' ')) */
  flatMap<U extends Value>(fn: (record: T) => Iterable<U>): RDD<U> {
    return this.#next(addStep(this.lineage, { kind: 'flatMap', name: 'flatMap', fn }));
  }

  /** @example words.filter((word) => word !== '') */
  filter<S extends T>(fn: (record: T) => record is S): RDD<S>;
  filter(fn: (record: T) => unknown): RDD<T>;
  filter(fn: (record: T) => unknown): RDD<T> {
    return this.#next(addStep(this.lineage, { kind: 'filter', name: 'filter', fn }));
  }

  /**
   * Maps with a function that awaits, several records at a time, and keeps their order.
   *
   * @example urls.mapAsync(async (url, { signal }) => (await fetch(url, { signal })).status, { concurrency: 32 })
   */
  mapAsync<U extends Value>(fn: AsyncMapper<T, U>, options?: MapAsyncOptions): RDD<U> {
    return this.#next(mapAsync(this.lineage, fn, options));
  }

  /**
   * Transforms a whole partition at a time. The function may be async, or a generator of either kind.
   *
   * @example ids.mapPartitions(async (batch) => lookUp([...batch]))
   */
  mapPartitions<U extends Value>(
    fn: (records: IterableIterator<T>) => Records<U>,
    options?: { readonly preservesPartitioning?: boolean },
  ): RDD<U> {
    return this.#next(mapPartitions(this.lineage, 'mapPartitions', fn, options?.preservesPartitioning ?? false));
  }

  /**
   * Merges the values of each key, first within each partition. `fn` must be associative.
   *
   * @example pairs.reduceByKey((a, b) => a + b)
   */
  reduceByKey<K, V>(this: RDD<Pair<K, V>>, fn: (a: V, b: V) => V, options?: ShuffleOptions): RDD<[K, V]> {
    const name = 'reduceByKey';
    const aggregator = { name, merge: checkSynchronous(fn, name), mergeTotals: fn };
    return this.#next(combineByKey(this.lineage, aggregator, partitionsOf(options, name)));
  }

  /**
   * Keeps each partition on the executors once it has been computed.
   *
   * @example const parsed = lines.map(parse).persist(StorageLevel.MEMORY_AND_DISK)
   */
  persist(level: StorageLevel = StorageLevel.MEMORY_ONLY): this {
    this.lineage.setStorage(level);
    this.lineage.scope?.ownCache(this.lineage);
    return this;
  }

  /** `persist` with the default level. */
  cache(): this {
    return this.persist();
  }

  /** Frees what `persist` kept. */
  unpersist(): this {
    this.lineage.setStorage(undefined);
    return this;
  }

  async getNumPartitions(): Promise<number> {
    return (await this.lineage.node()).partitions;
  }

  /** Brings every record to the driver, in partition order. */
  collect(): Promise<T[]> {
    return actions.collect(this.lineage);
  }

  count(): Promise<number> {
    return actions.count(this.lineage);
  }

  /** The first `count` records. It computes only as many partitions as it needs. */
  async take(count: number): Promise<T[]> {
    return actions.take(this.lineage, checkInteger(count, 'take: the count', 0));
  }

  /**
   * Calls `fn` on an executor for each partition, and awaits it. A task that is retried calls it again.
   *
   * @example await rows.foreachPartition(async (part) => { await pool.insert([...part]); })
   */
  async foreachPartition(fn: (records: IterableIterator<T>, partition: number) => unknown): Promise<void> {
    const name = 'foreachPartition';
    await this.lineage.run(name, call(actions.foreachPartitionTask<T>, checkFunction(fn, name)));
  }

  #next<U>(lineage: Lineage<U>): RDD<U> {
    return new RDD(this.context, lineage);
  }
}
