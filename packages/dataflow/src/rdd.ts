import { DRIVER_ONLY, type DriverOnly } from '@millrace/common';
import { copyValue } from '@millrace/serde';
import type { RDDContext } from './context.js';
import type { Lineage } from './lineage.js';
import { call } from './node.js';
import {
  checkFunction,
  checkOptions,
  checkSynchronous,
  keepsPartitioning,
  partitionsOf,
  type ShuffleOptions,
} from './operators/arguments.js';
import { type Aggregator, combineByKey } from './operators/combine.js';
import { cogroup, groupByKey } from './operators/group.js';
import { type JoinName, join } from './operators/join.js';
import * as layout from './operators/layout.js';
import { type AsyncMapper, type MapAsyncOptions, mapAsync } from './operators/map-async.js';
import {
  addKernel,
  addStep,
  glomKernel,
  mapPartitions,
  type PartitionResult,
  withIndexKernel,
} from './operators/narrow.js';
import * as pairs from './operators/pairs.js';
import { compareSets, distinct } from './operators/sets.js';
import { type SortOptions, sortByKey } from './operators/sort.js';
import type { CustomPartitioner } from './partitioner.js';
import { RDDActions } from './rdd-actions.js';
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
export class RDD<out T> extends RDDActions<T> {
  readonly context: RDDContext;

  /** @internal */
  constructor(context: RDDContext, lineage: Lineage<T>) {
    super(lineage);
    this.context = context;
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
    fn: (records: IterableIterator<T>) => PartitionResult<U>,
    options?: { readonly preservesPartitioning?: boolean },
  ): RDD<U> {
    return this.#next(mapPartitions(this.lineage, 'mapPartitions', fn, keepsPartitioning(options, 'mapPartitions')));
  }

  /**
   * `mapPartitions`, with the partition's number.
   *
   * @example lines.mapPartitionsWithIndex((index, part) => (index === 0 ? [...part].slice(1) : part))
   */
  mapPartitionsWithIndex<U extends Value>(
    fn: (index: number, records: IterableIterator<T>) => PartitionResult<U>,
    options?: { readonly preservesPartitioning?: boolean },
  ): RDD<U> {
    const name = 'mapPartitionsWithIndex';
    const compute = call(withIndexKernel<T, U>, checkFunction(fn, name));
    return this.#next(addKernel(this.lineage, name, compute, keepsPartitioning(options, name)));
  }

  /**
   * Each partition as one array, which must fit in memory.
   *
   * @example numbers.glom().map((part) => part.length)
   */
  glom(): RDD<T[]> {
    return this.#next(addKernel(this.lineage, 'glom', call(glomKernel<T>, undefined), false));
  }

  /**
   * Pairs each record with its position, from 0. It takes a job of its own to count the partitions.
   *
   * @example lines.zipWithIndex().filter(([, index]) => index > 0)
   */
  zipWithIndex(): RDD<[T, number]> {
    return this.#next(layout.zipWithIndex(this.lineage));
  }

  /**
   * Keeps each record with the chance `fraction`, or with replacement that many times on average. The seed and the
   * partitions decide which.
   *
   * @example events.sample(false, 0.01, 42)
   */
  sample(withReplacement: boolean, fraction: number, seed: number = Math.floor(Math.random() * 2 ** 32)): RDD<T> {
    return this.#next(layout.sample(this.lineage, { withReplacement, fraction, seed }));
  }

  /**
   * The records of all, duplicates included, with no shuffle.
   *
   * @example today.union(yesterday)
   */
  union<U = T>(...others: RDD<U>[]): RDD<T | U> {
    return this.context.union<T | U>([this, ...others]);
  }

  /**
   * Records compare by value, as keys do.
   *
   * @example visitors.distinct()
   */
  distinct(options?: ShuffleOptions): RDD<T> {
    return this.#next(distinct(this.lineage, partitionsOf(options, 'distinct')));
  }

  /**
   * The records that `other` lacks, duplicates included.
   *
   * @example invited.subtract(replied)
   */
  subtract(other: RDD<T>, options?: ShuffleOptions): RDD<T> {
    return this.#compareSets('subtract', other, options);
  }

  /**
   * The records that both have, once each.
   *
   * @example buyers.intersection(subscribers)
   */
  intersection(other: RDD<T>, options?: ShuffleOptions): RDD<T> {
    return this.#compareSets('intersection', other, options);
  }

  /**
   * Deals the records out evenly, by a shuffle.
   *
   * @example lines.repartition(16)
   */
  repartition(partitions: number): RDD<T> {
    return this.#next(layout.repartition(this.lineage, 'repartition', partitions));
  }

  /**
   * Joins neighbouring partitions, keeping the order. With `shuffle`, it is `repartition`.
   *
   * @example errors.coalesce(1)
   */
  coalesce(partitions: number, options?: { readonly shuffle?: boolean | undefined }): RDD<T> {
    const { shuffle } = checkOptions(options, 'coalesce', '{ shuffle: true }', ['shuffle']);
    return this.#next(
      shuffle ? layout.repartition(this.lineage, 'coalesce', partitions) : layout.coalesce(this.lineage, partitions),
    );
  }

  /**
   * A stable sort by a key. Give an array to sort by several.
   *
   * @example orders.sortBy((order) => [order.day, order.total], { ascending: false })
   */
  sortBy(fn: (record: T) => unknown, options?: SortOptions): RDD<T> {
    const name = 'sortBy';
    return this.#next(pairs.values(sortByKey(pairs.keyBy(this.lineage, name, fn), name, options), name));
  }

  /** @example users.keyBy((user) => user.id) */
  keyBy<K extends Value>(fn: (record: T) => K): RDD<[K, T]> {
    return this.#next(pairs.keyBy(this.lineage, 'keyBy', fn));
  }

  /** @example words.groupBy((word) => word.length) */
  groupBy<K extends Value>(fn: (record: T) => K, options?: ShuffleOptions): RDD<[K, T[]]> {
    const name = 'groupBy';
    return this.#next(groupByKey(pairs.keyBy(this.lineage, name, fn), name, partitionsOf(options, name)));
  }

  /** @example counts.keys() */
  keys<K>(this: RDD<Pair<K, unknown>>): RDD<K> {
    return this.#next(pairs.keys(this.lineage, 'keys'));
  }

  /** @example counts.values() */
  values<V>(this: RDD<Pair<unknown, V>>): RDD<V> {
    return this.#next(pairs.values(this.lineage, 'values'));
  }

  /**
   * Unlike `map`, it keeps the partitioning.
   *
   * @example groups.mapValues((group) => group.length)
   */
  mapValues<K, V, U extends Value>(this: RDD<Pair<K, V>>, fn: (value: V) => U): RDD<[K, U]> {
    return this.#next(pairs.mapValues(this.lineage, 'mapValues', fn));
  }

  /** @example posts.flatMapValues((post) => post.tags) */
  flatMapValues<K, V, U extends Value>(this: RDD<Pair<K, V>>, fn: (value: V) => Iterable<U>): RDD<[K, U]> {
    return this.#next(pairs.flatMapValues(this.lineage, fn));
  }

  /**
   * Places pairs by their key's hash, or by a function. Keyed operators after it then need no shuffle.
   *
   * @example const users = rows.keyBy((row) => row.id).partitionBy(8).persist()
   */
  partitionBy<K, V>(this: RDD<Pair<K, V>>, partitioner: number | CustomPartitioner<NoInfer<K>>): RDD<[K, V]> {
    return this.#next(layout.partitionBy(this.lineage, partitioner));
  }

  /**
   * A stable sort. It takes a job of its own to sample the keys.
   *
   * @example counts.sortByKey({ ascending: false })
   */
  sortByKey<K, V>(this: RDD<Pair<K, V>>, options?: SortOptions): RDD<[K, V]> {
    return this.#next(sortByKey(this.lineage, 'sortByKey', options));
  }

  /**
   * The values of each key, in the order of the input. Those of one key must fit in memory.
   *
   * @example clicks.groupByKey()
   */
  groupByKey<K, V>(this: RDD<Pair<K, V>>, options?: ShuffleOptions): RDD<[K, V[]]> {
    return this.#next(groupByKey(this.lineage, 'groupByKey', partitionsOf(options, 'groupByKey')));
  }

  /**
   * Merges the values of each key, first within each partition. `fn` must be associative.
   *
   * @example pairs.reduceByKey((a, b) => a + b)
   */
  reduceByKey<K, V>(this: RDD<Pair<K, V>>, fn: (a: V, b: V) => V, options?: ShuffleOptions): RDD<[K, V]> {
    return this.#combine({ name: 'reduceByKey', merge: fn, mergeTotals: fn }, options);
  }

  /**
   * `reduceByKey`, where each key starts from its own copy of `zero`. It may start more than once, so `zero` must be
   * neutral.
   *
   * @example pairs.foldByKey(0, (a, b) => a + b)
   */
  foldByKey<K, V>(
    this: RDD<Pair<K, V>>,
    zero: NoInfer<V>,
    fn: (a: V, b: V) => V,
    options?: ShuffleOptions,
  ): RDD<[K, V]> {
    return this.#combine({ name: 'foldByKey', zero: { value: copyValue(zero) }, merge: fn, mergeTotals: fn }, options);
  }

  /**
   * `foldByKey`, with totals of another type. Both functions may change their first argument and return it.
   *
   * @example pages.aggregateByKey(new Set<string>(), (set, user) => set.add(user), (a, b) => new Set([...a, ...b]))
   */
  aggregateByKey<K, V, C>(
    this: RDD<Pair<K, V>>,
    zero: C,
    merge: (total: C, value: V) => C,
    mergeTotals: (a: C, b: C) => C,
    options?: ShuffleOptions,
  ): RDD<[K, C]> {
    return this.#combine({ name: 'aggregateByKey', zero: { value: copyValue(zero) }, merge, mergeTotals }, options);
  }

  /**
   * `aggregateByKey`, where `create` makes a total from a key's first value.
   *
   * @example pairs.combineByKey((v) => [v, 1], ([sum, n], v) => [sum + v, n + 1], (a, b) => [a[0] + b[0], a[1] + b[1]])
   */
  combineByKey<K, V, C extends Value>(
    this: RDD<Pair<K, V>>,
    create: (value: V) => C,
    merge: (total: C, value: V) => C,
    mergeTotals: (a: C, b: C) => C,
    options?: ShuffleOptions,
  ): RDD<[K, C]> {
    const name = 'combineByKey';
    return this.#combine({ name, create: checkSynchronous(create, name), merge, mergeTotals }, options);
  }

  /**
   * For each key of either RDD, its values in both.
   *
   * @example orders.cogroup(refunds)
   */
  cogroup<K, V, W>(this: RDD<Pair<K, V>>, other: RDD<Pair<K, W>>, options?: ShuffleOptions): RDD<[K, [V[], W[]]]> {
    const name = 'cogroup';
    return this.#next(cogroup(this.lineage, this.context.lineageOf(other, name), name, partitionsOf(options, name)));
  }

  /**
   * Every two values with the same key.
   *
   * @example orders.join(users).map(([id, [order, user]]) => user.name)
   */
  join<K, V, W>(this: RDD<Pair<K, V>>, other: RDD<Pair<K, W>>, options?: ShuffleOptions): RDD<[K, [V, W]]> {
    return this.#join('join', other, options);
  }

  /**
   * `join`, and also this RDD's values that have no match, beside `undefined`.
   *
   * @example orders.leftOuterJoin(refunds)
   */
  leftOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<K, W>>,
    options?: ShuffleOptions,
  ): RDD<[K, [V, W | undefined]]> {
    return this.#join('leftOuterJoin', other, options);
  }

  /**
   * `join`, and also the other RDD's values that have no match, beside `undefined`.
   *
   * @example orders.rightOuterJoin(users)
   */
  rightOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<K, W>>,
    options?: ShuffleOptions,
  ): RDD<[K, [V | undefined, W]]> {
    return this.#join('rightOuterJoin', other, options);
  }

  /**
   * `join`, and also the values of either RDD that have no match, beside `undefined`.
   *
   * @example before.fullOuterJoin(after)
   */
  fullOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<K, W>>,
    options?: ShuffleOptions,
  ): RDD<[K, [V | undefined, W | undefined]]> {
    return this.#join('fullOuterJoin', other, options);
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

  /**
   * `persist` with the default level.
   *
   * @example const parsed = lines.map(parse).cache()
   */
  cache(): this {
    return this.persist();
  }

  /**
   * Frees what `persist` kept.
   *
   * @example parsed.unpersist()
   */
  unpersist(): this {
    this.lineage.setStorage(undefined);
    return this;
  }

  /**
   * Has the next action write the records under `context.setCheckpointDir`, and read them from there ever after, so
   * that what they were made from is forgotten. The files go when the RDD is garbage or the context stops.
   *
   * @example if (round % 10 === 0) ranks.checkpoint();
   */
  checkpoint(): this {
    this.context.checkpoints.mark(this.lineage);
    return this;
  }

  #combine<K, V, C>(this: RDD<Pair<K, V>>, aggregator: Aggregator<V, C>, options?: ShuffleOptions): RDD<[K, C]> {
    const { name, merge, mergeTotals } = aggregator;
    for (const fn of [merge, mergeTotals]) checkSynchronous(fn, name);
    return this.#next(combineByKey(this.lineage, aggregator, partitionsOf(options, name)));
  }

  #join<K, R>(
    this: RDD<Pair<K, unknown>>,
    name: JoinName,
    other: RDD<Pair<K, unknown>>,
    options?: ShuffleOptions,
  ): RDD<[K, R]> {
    return this.#next(join<K, R>(this.lineage, this.context.lineageOf(other, name), name, partitionsOf(options, name)));
  }

  #compareSets(name: 'subtract' | 'intersection', other: RDD<T>, options?: ShuffleOptions): RDD<T> {
    return this.#next(
      compareSets(this.lineage, this.context.lineageOf(other, name), name, partitionsOf(options, name)),
    );
  }

  #next<U>(lineage: Lineage<U>): RDD<U> {
    return new RDD(this.context, lineage);
  }
}
