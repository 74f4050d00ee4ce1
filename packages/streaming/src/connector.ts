// What a source or a sink implements. The built-in ones use nothing else.
import type { Chunk, RDD } from '@millrace/dataflow';

/** Identifies a batch. A batch that runs again after a failure has the same id, time and input. */
export interface BatchId {
  /** Counts from 0, without gaps, over the whole life of a checkpoint. */
  readonly id: number;
  /** Epoch milliseconds. */
  readonly time: number;
}

/** What a source or sink is told when it is opened, on the driver. */
export interface ConnectorContext {
  /** The same for every run over one checkpoint. Without a checkpoint, each run has a new one. */
  readonly queryId: string;
  /** Tells this connector from the query's others. */
  readonly name: string;
  /** Higher in each run over one checkpoint. */
  readonly epoch: number;
  readonly hasCheckpoint: boolean;
  /** The checkpoint's absolute path or URL. Only the engine may write there. */
  readonly checkpointLocation: string | undefined;
  /** The id of the first batch that this run will start. All earlier ones are committed. */
  readonly firstBatchId: number;
  /** Whether an earlier run planned that batch, and so may have written some of its output. */
  readonly replaysFirstBatch: boolean;
  /** The default number of partitions. */
  readonly parallelism: number;
  /** The limit that `input.maxLineLength` sets. */
  readonly maxLineBytes: number;
  /** Rejects if a later run has taken over. What was durable before a call that passes, every later run will see. */
  checkEpoch(): Promise<void>;
  /**
   * A durable map that all the query's connectors share, so its keys should name the outside resource that they are
   * about. It outlives changes to the program. Call `flush` to store changes.
   */
  queryLedger<V>(): Promise<Ledger<V>>;
}

/**
 * A source's own durable map, for what is too large to repeat in each offset. Changes are stored together with the
 * next batch's plan. Values are records, and must not be changed in place.
 */
export interface Ledger<V> {
  readonly size: number;
  get(key: string): V | undefined;
  has(key: string): boolean;
  entries(): IterableIterator<[string, V]>;
  set(key: string, value: V): void;
  delete(key: string): void;
  /** Stores the changes now. */
  flush(): Promise<void>;
}

export interface SourceContext<Entry = unknown> extends ConnectorContext {
  readonly ledger: Ledger<Entry>;
  /**
   * Set when the query ends as soon as no source advances. The source should then offer what it has at `open`, all of
   * it, and nothing that comes later. `advance` must wait, not give undefined, while it holds any of that back.
   */
  readonly availableNow: boolean;
}

/** The input that a source offers for the next batch. */
export interface Advance<Offset> {
  /** Where the batch ends. It is stored, so it must be plain data. */
  readonly offset: Offset;
  /** How many records that is, if the source can tell. Backpressure goes by it. */
  readonly records?: number | undefined;
}

/** The driver's part of an open source. */
export interface SourcePlanner<Offset, Split> {
  /**
   * Chooses the input that follows `start`, which is undefined at first, or gives undefined if there is none. It
   * should keep to `maxRecords` as nearly as it can.
   */
  advance(start: Offset | undefined, maxRecords: number): Promise<Advance<Offset> | undefined>;
  /** One split for each task. They must cover the same records whenever they are asked for, after a restart too. */
  splits(start: Offset | undefined, end: Offset): Promise<readonly Split[]>;
  /** A batch that ends at `end` has committed. It is for showing progress: a crash can skip the call. */
  committed?(end: Offset): void;
  /**
   * For a source that saves effort by finding input late. After this call, `advance` must not give undefined until it
   * has offered all that is there now. It may be called during an `advance`.
   */
  catchUp?(): void;
  /** How many records the last `advance` left waiting, if the source can tell. The dashboard and the metrics show it. */
  lag?(): number | undefined;
  /** No input up to `end` will be asked for again. */
  release?(end: Offset): void | Promise<void>;
  close?(): void | Promise<void>;
}

/** Identifies one attempt at one partition. */
export interface TaskContext {
  readonly partition: number;
  /** Unique among all attempts at all tasks of one epoch. */
  readonly attemptId: number;
  /** Fires when the result is no longer wanted. */
  readonly signal: AbortSignal;
}

/** Input that can be read again, and so gives exactly-once results. */
export interface Source<T, Offset = unknown, Split = unknown, Entry = unknown> {
  /** Such as `fileSource`. It is the default name in a checkpoint. */
  readonly kind: string;
  /** What is read, such as a folder. A checkpoint refuses to apply one input's offsets to another. */
  readonly identity?: string | undefined;
  open(context: SourceContext<Entry>): SourcePlanner<Offset, Split> | Promise<SourcePlanner<Offset, Split>>;
  /** Runs in a task. It travels as a closure, without its object: it cannot use `this`. */
  read(this: void, split: Split, task: TaskContext): AsyncIterable<Chunk<T>> | Iterable<Chunk<T>>;
}

/** One batch of output. */
export interface SinkBatch<T> extends BatchId {
  readonly rdd: RDD<T>;
  /**
   * Runs `write` in a task for each partition, and resolves to the result of one successful attempt at each. Other
   * attempts may have run too, so a task should stage its output, and the driver publish it.
   */
  run<Result>(write: (chunks: AsyncIterable<readonly T[]>, task: TaskContext) => Promise<Result>): Promise<Result[]>;
}

/** The driver's part of an open sink. */
export interface SinkWriter<T> {
  /**
   * The batch commits only if this resolves. After a failure it is called again with the same batch, so the sink is
   * exactly-once if it is idempotent or transactional on the query id and the batch id.
   */
  write(batch: SinkBatch<T>): void | Promise<void>;
  close?(): void | Promise<void>;
}

export interface Sink<T> {
  /** Such as `fileSink`. */
  readonly kind: string;
  open(context: ConnectorContext): SinkWriter<T> | Promise<SinkWriter<T>>;
}
