import {
  checkOptionNames,
  DRIVER_ONLY,
  type DriverOnly,
  type Duration,
  MillraceError,
  parseDuration,
} from '@millrace/common';
import {
  type AsyncMapper,
  call,
  checkFunction,
  checkInteger,
  checkSynchronous,
  type MapAsyncOptions,
  type Pair,
  type PartitionResult,
  type RDD,
  type ShuffleOptions,
  StorageLevel,
  type Value,
} from '@millrace/dataflow';
import type { BatchId, Sink } from '../connector.js';
import { checkSink, sinkBatch } from '../loop/sink-batch.js';
import { type MappingFunction, mapWithState } from '../state/map-with-state.js';
import { type UpdateFunction, updateByKey } from '../state/update-by-key.js';
import {
  type ReduceWindowOptions,
  type Reduction,
  reduceWindowNode,
  type WindowOptions,
  windowNode,
} from '../windows/window-nodes.js';
import { printBatch } from './print.js';
import { add, oneUnderOneKey, underOneKey, withOne } from './record-functions.js';
import { type StateNodes, type StateOptions, stateNodes } from './state-node.js';
import type { StreamGraph } from './stream-graph.js';
import { combinedNode, type StreamNode } from './stream-node.js';

const ONE_PARTITION = { partitions: 1 };

type KeyOf<T> = T extends Pair<infer K, unknown> ? K : never;
type ValueOf<T> = T extends Pair<unknown, infer V> ? V : never;

/**
 * A stream as a series of RDDs, one for each batch. Operators only describe it: it runs when its context starts, if
 * it leads to an output.
 *
 * @example
 * ssc.socketTextStream('localhost', 9999)
 *   .flatMap((line) => line.split(' '))
 *   .map((word) => [word, 1])
 *   .reduceByKey((a, b) => a + b)
 *   .print();
 */
export class DStream<out T> {
  /** @internal */
  readonly graph: StreamGraph;
  /** @internal */
  readonly node: StreamNode<T>;

  /** @internal */
  constructor(graph: StreamGraph, node: StreamNode<T>) {
    graph.checkNotStarted('A new stream');
    this.graph = graph;
    this.node = node;
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return { what: 'a DStream', wayOut: 'Streams exist on the driver only. To combine two, use union or a join.' };
  }

  /** Milliseconds between two batches of this stream. */
  get slideDuration(): number {
    return this.node.slideMs;
  }

  /** @example lines.map((line) => line.length) */
  map<U extends Value>(fn: (record: T) => U): DStream<U> {
    return this.#each('map', (rdd) => rdd.map(fn));
  }

  /** @example lines.flatMap((line) => line.split(' ')) */
  flatMap<U extends Value>(fn: (record: T) => Iterable<U>): DStream<U> {
    return this.#each('flatMap', (rdd) => rdd.flatMap(fn));
  }

  /** @example words.filter((word) => word !== '') */
  filter<S extends T>(fn: (record: T) => record is S): DStream<S>;
  filter(fn: (record: T) => unknown): DStream<T>;
  filter(fn: (record: T) => unknown): DStream<T> {
    return this.#each('filter', (rdd) => rdd.filter(fn));
  }

  /** @example ids.mapPartitions(async (batch) => lookUp([...batch])) */
  mapPartitions<U extends Value>(
    fn: (records: IterableIterator<T>) => PartitionResult<U>,
    options?: { readonly preservesPartitioning?: boolean },
  ): DStream<U> {
    return this.#each('mapPartitions', (rdd) => rdd.mapPartitions(fn, options));
  }

  /**
   * Awaits `fn` for each record, with several calls at once, and keeps the records' order.
   *
   * @example ids.mapAsync((id) => lookUp(id), { concurrency: 16 })
   */
  mapAsync<U extends Value>(fn: AsyncMapper<T, U>, options?: MapAsyncOptions): DStream<U> {
    return this.#each('mapAsync', (rdd) => rdd.mapAsync(fn, options));
  }

  /**
   * Each partition as one array.
   *
   * @example lines.glom().map((part) => part.length)
   */
  glom(): DStream<T[]> {
    return this.#each('glom', (rdd) => rdd.glom());
  }

  /** @example lines.repartition(8) */
  repartition(partitions: number): DStream<T> {
    return this.#each('repartition', (rdd) => rdd.repartition(partitions));
  }

  /**
   * One record for each batch: how many records it has.
   *
   * @example errors.count().print()
   */
  count(): DStream<number> {
    const zero = this.graph.context.parallelize<[null, number]>([[null, 0]], 1);
    return this.#each('count', (rdd) => rdd.map(oneUnderOneKey).union(zero).reduceByKey(add, ONE_PARTITION).values());
  }

  /** @example words.countByValue() // ['the', 3], ['whale', 1] */
  countByValue(options?: ShuffleOptions): DStream<[T, number]> {
    return this.map(withOne).reduceByKey(add, options);
  }

  /**
   * One record for each batch that has any.
   *
   * @example sizes.reduce((a, b) => a + b)
   */
  reduce<V>(this: DStream<V>, fn: (a: V, b: V) => V): DStream<V> {
    return this.#each('reduce', (rdd) => rdd.map(underOneKey).reduceByKey(fn, ONE_PARTITION).values());
  }

  /** @example errors.union(warnings) */
  union<U = T>(...others: DStream<U>[]): DStream<T | U> {
    return combine<T | U, T | U>(this.graph, 'union', [this, ...others], (rdds) => this.graph.context.union(rdds));
  }

  /**
   * Makes each batch with any RDD operators. The function runs on the driver, once a batch, and may be async.
   *
   * @example counts.transform((rdd) => rdd.sortBy(([, count]) => -count))
   */
  transform<U>(fn: (rdd: RDD<T>, time: number) => RDD<U> | Promise<RDD<U>>): DStream<U> {
    checkFunction(fn, 'transform');
    return combine(this.graph, 'transform', [this], ([rdd], time) => fn(rdd as RDD<T>, time));
  }

  /** @example seen.transformWith(banned, (a, b) => a.subtract(b)) */
  transformWith<O, U>(
    other: DStream<O>,
    fn: (rdd: RDD<T>, other: RDD<O>, time: number) => RDD<U> | Promise<RDD<U>>,
  ): DStream<U> {
    return this.#with('transformWith', other, checkFunction(fn, 'transformWith'));
  }

  /** @example counts.mapValues((count) => count * 2) */
  mapValues<K, V, U extends Value>(this: DStream<Pair<K, V>>, fn: (value: V) => U): DStream<[K, U]> {
    return this.#each('mapValues', (rdd) => rdd.mapValues(fn));
  }

  /** @example posts.flatMapValues((post) => post.tags) */
  flatMapValues<K, V, U extends Value>(this: DStream<Pair<K, V>>, fn: (value: V) => Iterable<U>): DStream<[K, U]> {
    return this.#each('flatMapValues', (rdd) => rdd.flatMapValues(fn));
  }

  /** @example pairs.reduceByKey((a, b) => a + b) */
  reduceByKey<K, V>(this: DStream<Pair<K, V>>, fn: (a: V, b: V) => V, options?: ShuffleOptions): DStream<[K, V]> {
    return this.#each('reduceByKey', (rdd) => rdd.reduceByKey(fn, options));
  }

  /** @example visits.groupByKey() // ['ann', ['/', '/help']] */
  groupByKey<K, V>(this: DStream<Pair<K, V>>, options?: ShuffleOptions): DStream<[K, V[]]> {
    return this.#each('groupByKey', (rdd) => rdd.groupByKey(options));
  }

  /** @example pages.combineByKey((page) => new Set([page]), (set, page) => set.add(page), (a, b) => new Set([...a, ...b])) */
  combineByKey<K, V, C extends Value>(
    this: DStream<Pair<K, V>>,
    create: (value: V) => C,
    merge: (total: C, value: V) => C,
    mergeTotals: (a: C, b: C) => C,
    options?: ShuffleOptions,
  ): DStream<[K, C]> {
    return this.#each('combineByKey', (rdd) => rdd.combineByKey(create, merge, mergeTotals, options));
  }

  /**
   * Each key's values from both streams. Like the joins, it pairs batches of the same time only.
   *
   * @example orders.cogroup(refunds)
   */
  cogroup<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<K, W>>,
    options?: ShuffleOptions,
  ): DStream<[K, [V[], W[]]]> {
    return this.#with('cogroup', other, (a, b) => a.cogroup(b, options));
  }

  /** @example clicks.window('1m').join(views.window('1m')) */
  join<K, V, W>(this: DStream<Pair<K, V>>, other: DStream<Pair<K, W>>, options?: ShuffleOptions): DStream<[K, [V, W]]> {
    return this.#with('join', other, (a, b) => a.join(b, options));
  }

  /**
   * A side that lacks the key is `undefined`, here and in the other outer joins.
   *
   * @example orders.leftOuterJoin(refunds)
   */
  leftOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<K, W>>,
    options?: ShuffleOptions,
  ): DStream<[K, [V, W | undefined]]> {
    return this.#with('leftOuterJoin', other, (a, b) => a.leftOuterJoin(b, options));
  }

  /** @example refunds.rightOuterJoin(orders) */
  rightOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<K, W>>,
    options?: ShuffleOptions,
  ): DStream<[K, [V | undefined, W]]> {
    return this.#with('rightOuterJoin', other, (a, b) => a.rightOuterJoin(b, options));
  }

  /** @example sent.fullOuterJoin(received) */
  fullOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<K, W>>,
    options?: ShuffleOptions,
  ): DStream<[K, [V | undefined, W | undefined]]> {
    return this.#with('fullOuterJoin', other, (a, b) => a.fullOuterJoin(b, options));
  }

  /**
   * At every `slide`, the records of the last `length`. Both are multiples of this stream's slide, which is the default
   * for `slide`. Windows are aligned to the program's first start, and the early ones are partial.
   *
   * @example lines.window('30s', '10s')
   */
  window(length: Duration, slide?: Duration, options?: WindowOptions): DStream<T> {
    checkOptionNames(options, 'window', ['name']);
    return new DStream(
      this.graph,
      windowNode({ graph: this.graph, parent: this.node, kind: 'window', length, slide, options }),
    );
  }

  /**
   * Each key's total over a window. `fn` must be associative. Each batch is reduced once, however long the window.
   *
   * @example pairs.reduceByKeyAndWindow((a, b) => a + b, '10m', '1s')
   */
  reduceByKeyAndWindow<K, V>(
    this: DStream<Pair<K, V>>,
    fn: (a: V, b: V) => V,
    length: Duration,
    slide?: Duration,
    options?: ReduceWindowOptions<K, V>,
  ): DStream<[K, V]> {
    checkOptionNames(options, 'reduceByKeyAndWindow', ['inverse', 'filter', 'partitions', 'name']);
    return this.#reduceWindow('reduceByKeyAndWindow', length, slide, { ...options, reduce: fn });
  }

  /** @example visits.groupByKeyAndWindow('1m', '10s') */
  groupByKeyAndWindow<K, V>(
    this: DStream<Pair<K, V>>,
    length: Duration,
    slide?: Duration,
    options?: WindowOptions & ShuffleOptions,
  ): DStream<[K, V[]]> {
    checkOptionNames(options, 'groupByKeyAndWindow', ['partitions', 'name']);
    const spec = { graph: this.graph, parent: this.node, kind: 'groupByKeyAndWindow', length, slide, options };
    return new DStream(this.graph, windowNode(spec)).groupByKey({ partitions: options?.partitions });
  }

  /** @example sizes.reduceByWindow((a, b) => Math.max(a, b), '1m') */
  reduceByWindow<V>(
    this: DStream<V>,
    fn: (a: V, b: V) => V,
    length: Duration,
    slide?: Duration,
    options?: WindowOptions & Pick<ReduceWindowOptions<null, V>, 'inverse'>,
  ): DStream<V> {
    checkOptionNames(options, 'reduceByWindow', ['inverse', 'name']);
    const reduction = { ...options, ...ONE_PARTITION, reduce: fn };
    return this.map(underOneKey)
      .#reduceWindow('reduceByWindow', length, slide, reduction)
      .#each('values', (rdd) => rdd.values());
  }

  /**
   * How many records each window has. As in Spark, there is no count until the stream's first record.
   *
   * @example errors.countByWindow('1m', '10s')
   */
  countByWindow(length: Duration, slide?: Duration, options?: WindowOptions): DStream<number> {
    checkOptionNames(options, 'countByWindow', ['name']);
    const reduction: Reduction<null, number> = { ...options, ...ONE_PARTITION, reduce: add, whenEmpty: [[null, 0]] };
    return this.map(oneUnderOneKey)
      .#reduceWindow('countByWindow', length, slide, reduction)
      .#each('values', (rdd) => rdd.values());
  }

  /** @example statuses.countByValueAndWindow('5m', '10s') */
  countByValueAndWindow(
    length: Duration,
    slide?: Duration,
    options?: WindowOptions & ShuffleOptions,
  ): DStream<[T, number]> {
    checkOptionNames(options, 'countByValueAndWindow', ['partitions', 'name']);
    return this.map(withOne).#reduceWindow('countByValueAndWindow', length, slide, { ...options, reduce: add });
  }

  /**
   * Keeps a state for each key. In every batch, `fn` is called for every key that has state or values, and the output
   * is the whole state. For many keys of which few change, `mapWithState` is far cheaper.
   *
   * @example counts.updateStateByKey<number>((more, total = 0) => more.reduce((a, b) => a + b, total))
   */
  updateStateByKey<S>(
    this: DStream<Pair<unknown, unknown>>,
    fn: UpdateFunction<KeyOf<T>, ValueOf<T>, S>,
    options?: StateOptions<KeyOf<T>, S>,
  ): DStream<[KeyOf<T>, S]> {
    const kind = 'updateStateByKey';
    checkSynchronous(fn, kind);
    const update = (time: number) => call(updateByKey<KeyOf<T>, ValueOf<T>, S>, { fn, time });
    const parent = this.node as StreamNode<Pair<KeyOf<T>, unknown>>;
    return new DStream(this.graph, stateNodes(this.graph, parent, { kind, emits: false, options, update }).snapshots);
  }

  /**
   * Maps each record with its key's state at hand. Only keys with records are visited. With a `timeout`, a key that
   * has had none for longer gets one last call in the first batch after that, and is removed.
   *
   * @example
   * counts.mapWithState((word, count = 0, state: State<number>) => {
   *   const total = (state.getOption() ?? 0) + count;
   *   if (!state.isTimingOut()) state.update(total);
   *   return [word, total];
   * }, { timeout: '1h' })
   */
  mapWithState<S, U extends Value = Value>(
    this: DStream<Pair<unknown, unknown>>,
    fn: MappingFunction<KeyOf<T>, ValueOf<T>, S, U>,
    options?: StateOptions<KeyOf<T>, S> & { readonly timeout?: Duration | undefined },
  ): MapWithStateDStream<KeyOf<T>, S, Exclude<U, undefined>> {
    const kind = 'mapWithState';
    checkSynchronous(fn, kind);
    const timeoutMs = options?.timeout === undefined ? undefined : parseDuration(options.timeout, `${kind}: timeout`);
    type Out = Exclude<U, undefined>;
    const mapping = fn as MappingFunction<KeyOf<T>, ValueOf<T>, S, Out>;
    const update = (time: number) => call(mapWithState<KeyOf<T>, ValueOf<T>, S, Out>, { fn: mapping, time, timeoutMs });
    const parent = this.node as StreamNode<Pair<KeyOf<T>, unknown>>;
    return new MapWithStateDStream(this.graph, stateNodes(this.graph, parent, { kind, emits: true, options, update }));
  }

  /**
   * Sets how often a stateful stream writes a snapshot, which bounds what a recovery replays. By default, every 10 s.
   *
   * @example totals.checkpoint('1m')
   */
  checkpoint(interval: Duration): this {
    this.graph.checkNotStarted('checkpoint');
    this.node.snapshotIntervalMs = parseDuration(interval, 'checkpoint: the interval');
    return this;
  }

  /**
   * Keeps each batch on the executors, so that several outputs compute it once.
   *
   * @example const parsed = lines.map(parse).persist(StorageLevel.MEMORY_AND_DISK)
   */
  persist(level: StorageLevel = StorageLevel.MEMORY_ONLY): this {
    this.graph.checkNotStarted('persist');
    this.node.storage = level;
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
   * The batches with times from `from` to `to`, both included, once each is rounded down to a time of this stream.
   * Earlier batches are there only as far back as the context was told to `remember`, and only for a stream that leads
   * to an output.
   *
   * @example lines.foreachRDD((_, { time }) => ssc.context.union(lines.slice(time - 2000, time)).count())
   */
  slice(from: number, to: number): RDD<T>[] {
    return this.graph.history.slice(this.node, from, to);
  }

  /**
   * Calls `fn` on the driver for each batch, and awaits it. After a failure it is called again with the same batch.
   *
   * @example totals.foreachRDD(async (rdd, { id }) => save(id, await rdd.collect()))
   */
  foreachRDD(fn: (rdd: RDD<T>, batch: BatchId) => unknown): void {
    const write = checkFunction(fn, 'foreachRDD');
    this.graph.addOutput({ name: 'foreachRDD', node: this.node, open: () => ({ write }) });
  }

  /**
   * Writes the first records of each batch to the driver's stdout.
   *
   * @example counts.print(5)
   */
  print(count = 10): void {
    checkInteger(count, 'print: the count', 0);
    this.graph.addOutput({
      name: 'print',
      node: this.node,
      open: () => ({ write: (rdd, { time }) => printBatch(rdd, time, count) }),
    });
  }

  /**
   * Saves each batch as the folder `<prefix>-<batch time>.<suffix>`. A batch that runs again replaces its folder.
   *
   * @example lines.saveAsTextFiles('out/lines', 'txt')
   */
  saveAsTextFiles(prefix: string, suffix = ''): void {
    const write = (rdd: RDD<T>, { time }: BatchId) =>
      rdd.saveAsTextFile(`${prefix}-${time}${suffix && `.${suffix}`}`, { overwrite: true });
    this.graph.addOutput({ name: 'saveAsTextFiles', node: this.node, open: () => ({ write }) });
  }

  /** @example totals.writeTo(fileSink('out', { format: 'jsonl' })) */
  writeTo(sink: Sink<T>): void {
    checkSink(sink, 'writeTo');
    const { name } = this.graph.sinks.add(sink.kind, '', undefined);
    this.graph.addOutput<T>({
      name: sink.kind,
      node: this.node,
      async open(run) {
        const writer = await sink.open(run.connectorContext(name));
        return { write: (rdd, batch) => writer.write(sinkBatch(sink.kind, rdd, batch)), close: () => writer.close?.() };
      },
    });
  }

  /** Applies RDD operators to each batch. They are lazy, so trying them on an empty RDD checks their arguments now. */
  #each<U>(operator: string, derive: (rdd: RDD<T>) => RDD<U>): DStream<U> {
    derive(this.graph.context.parallelize<never>([], 1));
    return combine(this.graph, operator, [this], ([rdd]) => derive(rdd as RDD<T>));
  }

  #with<O, U>(
    operator: string,
    other: DStream<O>,
    derive: (a: RDD<T>, b: RDD<O>, time: number) => RDD<U> | Promise<RDD<U>>,
  ): DStream<U> {
    return combine<unknown, U>(this.graph, operator, [this, other], ([a, b], time) =>
      derive(a as RDD<T>, b as RDD<O>, time),
    );
  }

  #reduceWindow<K, V>(
    this: DStream<Pair<K, V>>,
    kind: string,
    length: Duration,
    slide: Duration | undefined,
    reduction: Reduction<K, V>,
  ): DStream<[K, V]> {
    const { graph, node: parent } = this;
    return new DStream(graph, reduceWindowNode({ graph, parent, kind, length, slide, options: reduction }, reduction));
  }
}

/** @internal A stream whose every batch is made from the batches of `streams` at the same time. */
export function combine<T, U>(
  graph: StreamGraph,
  operator: string,
  streams: readonly DStream<T>[],
  derive: (rdds: RDD<T>[], time: number) => RDD<U> | Promise<RDD<U>>,
): DStream<U> {
  if (!streams.every((stream) => stream instanceof DStream && stream.graph === graph)) {
    throw new MillraceError('BAD_ARGUMENT', `${operator} needs DStreams of one streaming context.`, {
      hint: 'To combine a stream with an RDD, use transform((rdd) => ...).',
    });
  }
  const parents = streams.map(({ node }) => node);
  return new DStream(
    graph,
    combinedNode(operator, parents, (rdds, time) => derive(rdds as RDD<T>[], time)),
  );
}

/** What a `mapWithState` function returns, with a way to the state itself. */
export class MapWithStateDStream<K, S, U> extends DStream<U> {
  readonly #snapshots: StreamNode<[K, S]>;

  /** @internal */
  constructor(graph: StreamGraph, { emitted, snapshots }: StateNodes<K, S, U>) {
    super(graph, emitted);
    this.#snapshots = snapshots;
  }

  /**
   * Every key with its state, after each batch.
   *
   * @example sessions.stateSnapshots().count().print()
   */
  stateSnapshots(): DStream<[K, S]> {
    return new DStream(this.graph, this.#snapshots);
  }
}
