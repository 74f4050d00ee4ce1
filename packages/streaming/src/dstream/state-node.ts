import { MillraceError } from '@millrace/common';
import { type Lineage, type Pair, partitionsOf, RDD, type ShuffleOptions } from '@millrace/dataflow';
import { DEFAULT_SNAPSHOT_INTERVAL_MS, StateOperator } from '../state/state-operator.js';
import type { Update } from '../state/state-tasks.js';
import type { StreamGraph } from './stream-graph.js';
import type { StreamNode } from './stream-node.js';

export interface StateOptions<K, S> extends ShuffleOptions {
  /** Ties the operator to its state in a checkpoint, so that the program around it can change. */
  readonly name?: string | undefined;
  /** The state before the operator's first batch. */
  readonly initialState?: RDD<Pair<K, S>> | undefined;
}

export interface StateNodes<K, S, Out> {
  /** What the update emits. It must not be read unless `emits` was set. */
  readonly emitted: StreamNode<Out>;
  /** Every key with its state, after each batch. */
  readonly snapshots: StreamNode<[K, S]>;
}

export interface StateSpec<K, S, Out> {
  readonly kind: string;
  readonly emits: boolean;
  readonly options: StateOptions<K, S> | undefined;
  update(time: number): Update<K, S, Out>;
}

/** The streams of one operator with keyed state. */
export function stateNodes<K, S, Out>(
  graph: StreamGraph,
  parent: StreamNode<Pair<K, unknown>>,
  { kind, emits, options, update }: StateSpec<K, S, Out>,
): StateNodes<K, S, Out> {
  if (options?.initialState !== undefined && !(options.initialState instanceof RDD)) {
    throw new MillraceError('BAD_ARGUMENT', `${kind}: initialState must be an RDD of pairs.`, {
      hint: 'Make one with ssc.context.parallelize(pairs).',
    });
  }
  const { slideMs } = parent;
  const part = graph.operators.add(kind, '', options?.name);
  const partitions = partitionsOf(options, kind, ['name', 'initialState', ...(emits ? ['timeout'] : [])]);
  let readState: () => Lineage<[K, S]>;
  const emitted: StreamNode<Out> = {
    slideMs,
    parents: [parent],
    stored: { role: 'state', parts: [part], required: true },
    async open(run) {
      const snapshotIntervalMs =
        emitted.snapshotIntervalMs ?? snapshots.snapshotIntervalMs ?? DEFAULT_SNAPSHOT_INTERVAL_MS;
      const operator = await StateOperator.open<K, S>(run, { name: part.name, partitions, snapshotIntervalMs });
      readState = () => operator.read();
      return {
        async compute(tick) {
          const initial = operator.isNew && options?.initialState ? [options.initialState.lineage] : [];
          const inputs = [tick.rddOf(parent).lineage, ...initial];
          return new RDD(run.context, await operator.update(tick.batch.record, inputs, update(tick.time), emits));
        },
        close: () => operator.close(),
      };
    },
  };
  const snapshots: StreamNode<[K, S]> = {
    label: 'stateSnapshots',
    slideMs,
    parents: [emitted],
    open: ({ context }) => ({ compute: () => new RDD(context, readState()) }),
  };
  return { emitted, snapshots };
}
