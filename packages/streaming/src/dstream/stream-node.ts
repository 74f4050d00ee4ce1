import { formatDuration, MillraceError } from '@millrace/common';
import type { GraphPart } from '@millrace/common/generated/checkpoint';
import { RDD, type StorageLevel } from '@millrace/dataflow';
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
  /** The operator, as the user wrote it, unless `stored` says so. */
  readonly label?: string;
  /** It has a batch at each multiple of this after the zero time. */
  readonly slideMs: number;
  readonly parents: readonly StreamNode<unknown>[];
  /** What it has in a checkpoint. */
  readonly stored?: {
    readonly role: 'source' | 'state';
    readonly parts: readonly GraphPart[];
    /** Whether it cannot run without a checkpoint directory. */
    readonly required: boolean;
  };
  /** How long a parent's batch can still affect its output. */
  readonly windowMs?: number;
  /** Set by `dstream.checkpoint`. */
  snapshotIntervalMs?: number;
  /** Set by `dstream.persist`. */
  storage?: StorageLevel;
  open(run: Run): RunningNode<T> | Promise<RunningNode<T>>;
}

/** A stream whose every batch is a function of its parents' batches at the same time. */
export function combinedNode<U>(
  operator: string,
  parents: readonly StreamNode<unknown>[],
  combine: (rdds: RDD<unknown>[], time: number) => RDD<U> | Promise<RDD<U>>,
): StreamNode<U> {
  const [slideMs, ...others] = new Set(parents.map((parent) => parent.slideMs));
  if (slideMs === undefined) throw new MillraceError('BAD_ARGUMENT', `${operator} needs at least one stream.`);
  if (others.length > 0) {
    const slides = [slideMs, ...others].map(formatDuration).join(' and ');
    throw new MillraceError('BAD_ARGUMENT', `${operator} needs streams with the same slide, not ${slides}.`, {
      hint: 'Put a window with the longer slide on the faster stream.',
    });
  }
  const compute = async (tick: Tick): Promise<RDD<U>> => {
    const result = await combine(parents.map(tick.rddOf), tick.time);
    if (result instanceof RDD) return result;
    throw new MillraceError('BAD_ARGUMENT', `${operator}'s function must return an RDD.`);
  };
  return { label: operator, slideMs, parents, open: () => ({ compute }) };
}
