import type { GraphPart } from '@millrace/common/generated/checkpoint';
import type { RDD } from '@millrace/dataflow';
import type { Batch, Run } from '../loop/pipeline.js';

/** A batch, as a stream's operators see it. */
export interface Tick {
  readonly batch: Batch;
  readonly time: number;
  /** Whether a stream has a batch at this time. */
  isDue(node: StreamNode<unknown>): boolean;
  /** The RDD of a parent that is due. */
  rddOf<T>(node: StreamNode<T>): RDD<T>;
}

/** A stream's operator, for one run. */
export interface RunningNode<T> {
  /** Called in every batch, after the parents and before `compute`, whether this stream is due or not. */
  observe?(tick: Tick): Promise<void>;
  /** Called when the stream is due. */
  compute(tick: Tick): RDD<T> | Promise<RDD<T>>;
  close?(): void;
}

/** One stream in a program's graph. */
export interface StreamNode<T> {
  /** It has a batch at each multiple of this after the zero time. */
  readonly slideMs: number;
  readonly parents: readonly StreamNode<unknown>[];
  /** What it has in a checkpoint. */
  readonly stored?: {
    readonly role: 'source' | 'state';
    readonly part: GraphPart;
    /** Whether it cannot run without a checkpoint directory. */
    readonly required: boolean;
  };
  /** How long a parent's batch can still affect its output. */
  readonly windowMs?: number;
  /** Set by `dstream.checkpoint`. */
  snapshotIntervalMs?: number;
  open(run: Run): RunningNode<T> | Promise<RunningNode<T>>;
}

/** A stream whose every batch is a function of its parent's. */
export function derivedNode<T, U>(
  parent: StreamNode<T>,
  derive: (rdd: RDD<T>, time: number) => RDD<U> | Promise<RDD<U>>,
): StreamNode<U> {
  return {
    slideMs: parent.slideMs,
    parents: [parent],
    open: () => ({ compute: (tick) => derive(tick.rddOf(parent), tick.time) }),
  };
}
