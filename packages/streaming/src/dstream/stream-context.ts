import {
  type Clock,
  checkOptionNames,
  checkOutlastsDriver,
  createLogger,
  DRIVER_ONLY,
  type DriverOnly,
  type Duration,
  MillraceError,
  parseDuration,
} from '@millrace/common';
import { checkFunction, type Lineage, RDD, type RDDContext, type Value } from '@millrace/dataflow';
import type { Driver } from '@millrace/driver';
import { absoluteLocation } from '@millrace/storage';
import type { Sink, Source } from '../connector.js';
import type { DeadLetter } from '../loop/dead-letters.js';
import { Lifecycle } from '../loop/lifecycle.js';
import type { OpenInput } from '../loop/pipeline.js';
import { checkSink } from '../loop/sink-batch.js';
import { checkSource, sourceInput } from '../loop/source-input.js';
import { remindAtExit } from '../loop/unstarted.js';
import { Receiver } from '../receivers/receiver.js';
import { receiverInput } from '../receivers/receiver-input.js';
import { combine, DStream } from './dstream.js';
import type { StreamingListener } from './listener.js';
import { type QueueItem, type QueueOptions, queueInput } from './queue-input.js';
import { StreamGraph } from './stream-graph.js';
import { StreamPipeline } from './stream-pipeline.js';

const log = createLogger('streaming');

export interface SourceOptions {
  /** Ties the source to its progress in a checkpoint, even if its folder or address changes. */
  readonly name?: string | undefined;
}

/** @internal What a streaming context runs on. */
export interface StreamHost {
  readonly context: RDDContext;
  readonly driver: Driver;
  readonly clock: Clock;
  /** Called once, when the streams have ended. */
  release(): Promise<void>;
}

export function parseBatchInterval(interval: Duration | undefined): number {
  const intervalMs = interval === undefined ? 0 : parseDuration(interval, 'batchInterval');
  if (intervalMs > 0) return intervalMs;
  throw new MillraceError('BAD_DURATION', "A streaming context needs a batchInterval of 1 ms or more, such as '1s'.");
}

/** The part of a `StreamingContext` that declares streams and runs them. */
export class StreamContext {
  /** @internal */
  readonly graph: StreamGraph;
  readonly #host: StreamHost;
  readonly #lifecycle: Lifecycle;
  readonly #forgetReminder = remindAtExit(
    'The streaming context was never started. Call await ssc.start() once its streams are declared.',
  );
  #checkpointDir: string | undefined;
  #deadLetters: Sink<DeadLetter> | undefined;

  /** @internal */
  constructor(host: StreamHost, intervalMs: number) {
    this.graph = new StreamGraph(host.context, intervalMs);
    this.#host = host;
    this.#lifecycle = new Lifecycle(() => host.release());
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return {
      what: 'a streaming context',
      wayOut: 'Tasks cannot control a stream. Use it in foreachRDD, which runs on the driver.',
    };
  }

  /** Keeps progress and state in `dir`, and resumes from what is there. Every executor must see the same path. */
  checkpoint(dir: string): this {
    this.graph.checkNotStarted('checkpoint');
    if (typeof dir !== 'string' || dir === '')
      throw new MillraceError('BAD_ARGUMENT', `A checkpoint needs a directory, not '${dir}'.`);
    this.#checkpointDir = checkOutlastsDriver(absoluteLocation(dir), 'The checkpoint');
    return this;
  }

  /**
   * Sends records that fail to `sink`, and goes on without them. By default, such a record fails its batch.
   *
   * @example ssc.deadLetters(fileSink('rejected', { format: 'jsonl' }))
   */
  deadLetters(sink: Sink<DeadLetter>): this {
    this.graph.checkNotStarted('deadLetters');
    if (this.#deadLetters) throw new MillraceError('BAD_ARGUMENT', 'A streaming context has one dead-letter sink.');
    this.#deadLetters = checkSink(sink, 'deadLetters');
    return this;
  }

  /** @example ssc.stream(fileSource('logs')) */
  stream<T, Offset, Split, Entry>(
    source: Source<T, Offset, Split, Entry> | Receiver<T>,
    options?: SourceOptions,
  ): DStream<T> {
    if (source instanceof Receiver) return this.receiverStream(source, options);
    checkSource(source, 'stream');
    checkOptionNames(options, 'stream', ['name']);
    return this.inputStream(
      source.kind,
      source.identity ?? '',
      sourceInput(source as Source<T, Offset, Split>),
      options,
    );
  }

  /** @example ssc.receiverStream(new QueueReceiver()) */
  receiverStream<T>(receiver: Receiver<T>, options?: SourceOptions): DStream<T> {
    if (!(receiver instanceof Receiver))
      throw new MillraceError('BAD_ARGUMENT', 'receiverStream needs an instance of a Receiver.');
    checkOptionNames(options, 'receiverStream', ['name']);
    const { listeners } = this.graph;
    const input = receiverInput(receiver, {
      onEvent: (event, info) => listeners.emit(event, info),
    });
    return this.inputStream('receiver', '', input, options);
  }

  /**
   * Each batch takes an item from the front of `queue`, which the program may go on adding to.
   *
   * @example ssc.queueStream([['a', 'b'], ['c']])
   */
  queueStream<T extends Value>(queue: QueueItem<T>[], options?: QueueOptions<T> & SourceOptions): DStream<T> {
    checkOptionNames(options, 'queueStream', ['oneAtATime', 'defaultRDD', 'name']);
    // As in Spark, an empty queue gives one empty partition, which glom and mapPartitions can see.
    return this.inputStream('queueStream', '', queueInput(queue, options ?? {}), options).transform(async (rdd) =>
      (await rdd.getNumPartitions()) > 0 ? rdd : this.graph.context.parallelize<T>([], 1),
    );
  }

  /** @example ssc.union(ports.map((port) => ssc.socketTextStream('localhost', port))) */
  union<T>(streams: readonly DStream<T>[]): DStream<T> {
    return combine(this.graph, 'union', streams, (rdds) => this.graph.context.union(rdds));
  }

  /** Makes each batch from the batches of several streams. The function runs on the driver, and may be async. */
  transform<T, U>(
    streams: readonly DStream<T>[],
    fn: (rdds: RDD<T>[], time: number) => RDD<U> | Promise<RDD<U>>,
  ): DStream<U> {
    return combine(this.graph, 'transform', streams, checkFunction(fn, 'transform'));
  }

  /** Keeps each batch's RDDs usable for this long, for `slice`. They are not kept across a restart. */
  remember(duration: Duration): this {
    this.graph.checkNotStarted('remember');
    this.graph.history.rememberMs = parseDuration(duration, 'remember');
    return this;
  }

  addStreamingListener(listener: StreamingListener): void {
    this.graph.listeners.all.add(listener);
  }

  removeStreamingListener(listener: StreamingListener): void {
    this.graph.listeners.all.delete(listener);
  }

  getState(): 'initialized' | 'active' | 'stopped' {
    return this.#lifecycle.state;
  }

  /** Resolves once the checkpoint is taken over and the sources and sinks are open. A context starts only once. */
  async start(): Promise<void> {
    this.#forgetReminder();
    const state = this.getState();
    if (state === 'stopped')
      throw new MillraceError('CONTEXT_STOPPED', 'A streaming context that has stopped cannot start again.');
    if (state === 'active') return log.warn('The streaming context has already been started.');
    const checkpointDir = this.#checkpointDir;
    const pipeline = new StreamPipeline(this.graph, checkpointDir !== undefined);
    this.graph.started = true;
    await this.#lifecycle.start({ ...this.#host, checkpointDir, pipeline, deadLetters: this.#deadLetters });
  }

  /** Resolves when the streams have stopped, and rejects if they failed. */
  awaitTermination(): Promise<void> {
    return this.#lifecycle.awaitTermination();
  }

  /** Like `awaitTermination`, but resolves to false if the streams are still running after `timeout`. */
  async awaitTerminationOrTimeout(timeout: Duration): Promise<boolean> {
    return this.#lifecycle.awaitTerminationWithin(parseDuration(timeout, 'The timeout'));
  }

  /**
   * Stops the streams, and the context if this one made it. A running batch is abandoned, and runs again from a
   * checkpoint. A graceful stop first processes all that was received, and rejects if it misses its deadline.
   */
  stop(options?: { readonly graceful?: boolean }): Promise<void> {
    checkOptionNames(options, 'stop', ['graceful']);
    this.#forgetReminder();
    return this.#lifecycle.stop(options?.graceful ?? false);
  }

  /** @internal */
  inputStream<T>(kind: string, identity: string, input: OpenInput<T>, options: SourceOptions | undefined): DStream<T> {
    const { graph } = this;
    const part = graph.sources.add(kind, identity, options?.name);
    graph.inputs.set(part.name, input);
    return new DStream(graph, {
      slideMs: graph.intervalMs,
      parents: [],
      stored: { role: 'source', parts: [part], required: false },
      open: ({ context }) => ({ compute: ({ batch }) => new RDD(context, batch.input(part.name) as Lineage<T>) }),
    });
  }
}
