import type { Duration } from '@millrace/common';
import {
  call,
  checkPartitions,
  checkSynchronous,
  combineByKey,
  type Lineage,
  type Pair,
  parallelize,
  RDD,
  type ShuffleOptions,
  union,
} from '@millrace/dataflow';
import type { StreamGraph } from '../dstream/stream-graph.js';
import type { StreamNode, Tick } from '../dstream/stream-node.js';
import type { Run } from '../loop/pipeline.js';
import { DEFAULT_SNAPSHOT_INTERVAL_MS, StateOperator } from '../state/state-operator.js';
import { PaneTree } from './pane-tree.js';
import { Panes } from './panes.js';
import { slideTotals, totalOf, type WindowTotal } from './slide-totals.js';
import { describeShape, type WindowShape, windowShape } from './window-shape.js';

/** A long window's panes are joined into this many tasks for each core. */
const TASKS_PER_CORE = 4;

export interface WindowOptions {
  /** Ties the window to its contents in a checkpoint, so that the program around it can change. */
  readonly name?: string | undefined;
}

export interface ReduceWindowOptions<K, V> extends WindowOptions, ShuffleOptions {
  /**
   * Takes a value back out of a total. With it, a slide costs only what enters and leaves, and a checkpoint is needed.
   * As in Spark, a key then stays at its neutral value after its last record has left, unless `filter` rejects it.
   */
  readonly inverse?: ((total: V, leaving: V) => V) | undefined;
  /** Keeps only some of the totals. */
  readonly filter?: ((pair: [K, V]) => unknown) | undefined;
}

/** A window operator as the user declared it. */
export interface WindowSpec<T> {
  readonly graph: StreamGraph;
  readonly parent: StreamNode<T>;
  readonly kind: string;
  readonly length: Duration;
  readonly slide: Duration | undefined;
  readonly options: WindowOptions | undefined;
}

/** How one kind of window makes its panes, and its output from them. */
interface Windowing<T, Out> {
  pane(batch: Lineage<T>): Lineage<T>;
  output(tick: Tick): Lineage<Out> | Promise<Lineage<Out>>;
  close?(): void;
}

interface Opened<T> {
  readonly run: Run;
  readonly shape: WindowShape;
  readonly name: string;
  readonly panes: Panes<T>;
}

/** With `hasTotals`, the output is keyed state, and the last window's panes are kept until they have left it. */
function paneNode<T, Out>(
  { graph, parent, kind, length, slide, options }: WindowSpec<T>,
  hasTotals: boolean,
  start: (opened: Opened<T>) => Windowing<T, Out> | Promise<Windowing<T, Out>>,
): StreamNode<Out> {
  const shape = windowShape(kind, parent.slideMs, length, slide);
  const { lengthMs, slideMs } = shape;
  const settings = describeShape(shape, graph.intervalMs) + (hasTotals ? ', with an inverse' : '');
  const part = graph.operators.add(kind, settings, options?.name);
  const totals = hasTotals ? [graph.operators.add(`${kind}.totals`, settings, `${part.name}.totals`)] : [];
  return {
    slideMs,
    windowMs: lengthMs,
    parents: [parent],
    stored: { role: 'state', parts: [part, ...totals], required: hasTotals },
    async open(run) {
      const panes = await Panes.open<T>(run, part.name);
      const windowing = await start({ run, shape, name: part.name, panes });
      const { zeroTimeMs } = run.checkpoint.query;
      return {
        async observe(tick) {
          const { record } = tick.batch;
          const nextEndMs = zeroTimeMs + Math.ceil((tick.time - zeroTimeMs) / slideMs) * slideMs;
          const oldestEndMs = Math.min(
            nextEndMs - graph.history.rememberMs,
            (hasTotals ? panes.lastEndMs : undefined) ?? nextEndMs,
          );
          panes.dropUntil(oldestEndMs - lengthMs, record.id);
          // Where the slide is longer than the window, some batches are in no window.
          if (!tick.isDue(parent) || tick.time <= nextEndMs - lengthMs) return;
          await panes.add(record, windowing.pane(tick.rddOf(parent).lineage));
        },
        compute: async (tick) => new RDD(run.context, await windowing.output(tick)),
        close() {
          panes.close();
          windowing.close?.();
        },
      };
    },
  };
}

function joined<T>({ run, name }: Opened<unknown>, parts: readonly Lineage<T>[]): Lineage<T> {
  return union(run.driver, parts, { name, scope: run.scope, maxPartitions: TASKS_PER_CORE * run.parallelism });
}

/** Every record of the window, oldest first. */
export function windowNode<T>(spec: WindowSpec<T>): StreamNode<T> {
  return paneNode<T, T>(spec, false, (opened) => ({
    pane: (batch) => batch,
    output: ({ time }) => joined(opened, opened.panes.between(time - opened.shape.lengthMs, time)),
  }));
}

export interface Reduction<K, V> extends ReduceWindowOptions<K, V> {
  readonly reduce: (a: V, b: V) => V;
  /** The output of an empty window, once the stream has had any record. */
  readonly whenEmpty?: readonly [K, V][];
}

/** Each batch is reduced once, into its pane. A window's totals come from the panes. */
export function reduceWindowNode<K, V>(spec: WindowSpec<Pair<K, V>>, reduction: Reduction<K, V>): StreamNode<[K, V]> {
  const { kind } = spec;
  const { reduce, inverse, filter, whenEmpty } = reduction;
  for (const fn of [reduce, inverse ?? reduce, filter ?? reduce]) checkSynchronous(fn, kind);
  const partitions = checkPartitions(reduction.partitions, kind);
  const reduced = (pairs: Lineage<Pair<K, V>>) =>
    combineByKey(pairs, { name: kind, merge: reduce, mergeTotals: reduce }, partitions);
  const filtered = ({ context }: Run, totals: Lineage<[K, V]>) =>
    filter ? new RDD(context, totals).filter(filter).lineage : totals;

  const byMerging = (opened: Opened<Pair<K, V>>): Windowing<Pair<K, V>, [K, V]> => {
    const { run, panes } = opened;
    const { lengthMs, slideMs, paneMs } = opened.shape;
    const { zeroTimeMs } = run.checkpoint.query;
    const merge = (parts: Lineage<Pair<K, V>>[]) => reduced(joined(opened, parts));
    const tree = new PaneTree((index) => panes.at(zeroTimeMs + (index + 1) * paneMs), merge);
    return {
      pane: reduced,
      output({ time }) {
        const end = (time - zeroTimeMs) / paneMs;
        // Totals pay off only where each pane is in several windows.
        const parts =
          lengthMs > 4 * slideMs
            ? tree.cover(Math.max(0, end - lengthMs / paneMs), end)
            : panes.between(time - lengthMs, time);
        if (parts.length === 0 && whenEmpty && panes.hasHadRecords)
          return parallelize(run.driver, whenEmpty, 1, run.scope);
        return filtered(run, merge(parts));
      },
      close: () => tree.dropBefore(Number.POSITIVE_INFINITY),
    };
  };

  const byInverse = async (
    opened: Opened<Pair<K, V>>,
    inverse: (total: V, leaving: V) => V,
  ): Promise<Windowing<Pair<K, V>, [K, V]>> => {
    const { run, name, panes, shape } = opened;
    const snapshotIntervalMs = node.snapshotIntervalMs ?? DEFAULT_SNAPSHOT_INTERVAL_MS;
    const state = await StateOperator.open<K, WindowTotal<V>>(run, {
      name: `${name}.totals`,
      partitions,
      snapshotIntervalMs,
    });
    const update = call(slideTotals<K, V>, { name: kind, reduce, inverse, filter });
    return {
      pane: reduced,
      async output({ time, batch }) {
        const lastEndMs = panes.lastEndMs ?? Number.NEGATIVE_INFINITY;
        const leaving = panes.between(lastEndMs - shape.lengthMs, Math.min(lastEndMs, time - shape.lengthMs));
        const entering = panes.between(Math.max(lastEndMs, time - shape.lengthMs), time);
        await state.update(batch.record, [joined(opened, leaving), joined(opened, entering)], update, false);
        panes.endWindow(time);
        return filtered(run, new RDD(run.context, state.read()).mapValues(totalOf).lineage as Lineage<[K, V]>);
      },
      close: () => state.close(),
    };
  };

  const node = paneNode<Pair<K, V>, [K, V]>(spec, inverse !== undefined, (opened) =>
    inverse ? byInverse(opened, inverse) : byMerging(opened),
  );
  return node;
}
