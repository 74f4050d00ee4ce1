import { DRIVER_ONLY, type DriverOnly, type Duration, MillraceError, parseDuration } from '@millrace/common';
import {
  call,
  checkFunction,
  checkInteger,
  checkSynchronous,
  type Pair,
  RDD,
  type Records,
  type ShuffleOptions,
  type Value,
} from '@millrace/dataflow';
import type { BatchId, Sink } from '../connector.js';
import { sinkBatch } from '../loop/sink-batch.js';
import { type MappingFunction, mapWithState } from '../state/map-with-state.js';
import { type UpdateFunction, updateByKey } from '../state/update-by-key.js';
import { printBatch } from './print.js';
import { type StateNodes, type StateOptions, stateNodes } from './state-node.js';
import type { StreamGraph } from './stream-graph.js';
import { derivedNode, type StreamNode } from './stream-node.js';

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
    checkSynchronous(fn, 'map');
    return this.#each((rdd) => rdd.map(fn));
  }

  /** @example lines.flatMap((line) => line.split(' ')) */
  flatMap<U extends Value>(fn: (record: T) => Iterable<U>): DStream<U> {
    checkSynchronous(fn, 'flatMap');
    return this.#each((rdd) => rdd.flatMap(fn));
  }

  /** @example words.filter((word) => word !== '') */
  filter<S extends T>(fn: (record: T) => record is S): DStream<S>;
  filter(fn: (record: T) => unknown): DStream<T>;
  filter(fn: (record: T) => unknown): DStream<T> {
    checkSynchronous(fn, 'filter');
    return this.#each((rdd) => rdd.filter(fn));
  }

  /** @example ids.mapPartitions(async (batch) => lookUp([...batch])) */
  mapPartitions<U extends Value>(
    fn: (records: IterableIterator<T>) => Records<U>,
    options?: { readonly preservesPartitioning?: boolean },
  ): DStream<U> {
    checkFunction(fn, 'mapPartitions');
    return this.#each((rdd) => rdd.mapPartitions(fn, options));
  }

  /**
   * Makes each batch with any RDD operators. The function runs on the driver, once a batch, and may be async.
   *
   * @example words.transform((rdd, time) => rdd.map((word) => [word, time]))
   */
  transform<U>(fn: (rdd: RDD<T>, time: number) => RDD<U> | Promise<RDD<U>>): DStream<U> {
    checkFunction(fn, 'transform');
    return this.#each(async (rdd, time) => {
      const result = await fn(rdd, time);
      if (result instanceof RDD) return result;
      throw new MillraceError('BAD_ARGUMENT', "transform's function must return an RDD.");
    });
  }

  /** @example pairs.reduceByKey((a, b) => a + b) */
  reduceByKey<K, V>(this: DStream<Pair<K, V>>, fn: (a: V, b: V) => V, options?: ShuffleOptions): DStream<[K, V]> {
    checkSynchronous(fn, 'reduceByKey');
    return this.#each((rdd) => rdd.reduceByKey(fn, options));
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
   * Calls `fn` on the driver for each batch, and awaits it. After a failure it is called again with the same batch.
   *
   * @example totals.foreachRDD(async (rdd, { id }) => save(id, await rdd.collect()))
   */
  foreachRDD(fn: (rdd: RDD<T>, batch: BatchId) => unknown): void {
    const write = checkFunction(fn, 'foreachRDD');
    this.graph.addOutput({ name: 'foreachRDD', node: this.node, open: () => ({ write }) });
  }

  /** Writes the first records of each batch to the driver's stdout. */
  print(count = 10): void {
    checkInteger(count, 'print: the count', 0);
    this.graph.addOutput({
      name: 'print',
      node: this.node,
      open: () => ({ write: (rdd, { time }) => printBatch(rdd, time, count) }),
    });
  }

  /** @example totals.writeTo(fileSink('out', { format: 'jsonl' })) */
  writeTo(sink: Sink<T>): void {
    if (typeof sink?.open !== 'function')
      throw new MillraceError('BAD_ARGUMENT', 'writeTo needs a sink, such as fileSink(dir).');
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

  #each<U>(derive: (rdd: RDD<T>, time: number) => RDD<U> | Promise<RDD<U>>): DStream<U> {
    return new DStream(this.graph, derivedNode(this.node, derive));
  }
}

/** What a `mapWithState` function returns, with a way to the state itself. */
export class MapWithStateDStream<K, S, U> extends DStream<U> {
  readonly #snapshots: StreamNode<[K, S]>;

  /** @internal */
  constructor(graph: StreamGraph, { emitted, snapshots }: StateNodes<K, S, U>) {
    super(graph, emitted);
    this.#snapshots = snapshots;
  }

  /** Every key with its state, after each batch. */
  stateSnapshots(): DStream<[K, S]> {
    return new DStream(this.graph, this.#snapshots);
  }
}
