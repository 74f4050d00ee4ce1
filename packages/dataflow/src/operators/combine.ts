import type { Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import { SpillingTable } from '../spill/spilling-table.js';
import { Flow } from '../task/flow.js';
import { SizeTracker } from '../task/size-tracker.js';
import { type SeededCombiner, withZero } from '../task/zero.js';
import { onlyInput } from './narrow.js';
import { choosePartitioner, partitionPairs } from './shuffle.js';

/** A combiner that can also join two totals, which lets it start on the map side. */
export interface Aggregator<V, C> extends SeededCombiner<V, C> {
  readonly mergeTotals: (first: C, second: C) => C;
}

export function combineKernel<K, V, C>(aggregator: Aggregator<V, C>, input: KernelInput): Flow<[K, C]> {
  const { task } = input;
  return Flow.ofColumns(task, async function* () {
    const totals = new SpillingTable<K, C>(task, aggregator.name, aggregator.mergeTotals);
    const { table } = totals;
    const size = new SizeTracker(task.host.spillBytes);
    for await (const count of onlyInput<[K, V]>(input).combineInto(table, withZero(aggregator), size)) {
      if (size.isFull(count, table.keys, table.values)) totals.spill();
    }
    yield* totals.finish();
  });
}

export function combineByKey<K, V, C>(
  parent: Lineage<readonly [K, V]>,
  aggregator: Aggregator<V, C>,
  partitions: number | undefined,
): Lineage<[K, C]> {
  const { name, mergeTotals } = aggregator;
  return parent.derive(async (node) => {
    const partitioner = await choosePartitioner(parent, [node], partitions);
    const { dependencies, shuffled } = partitionPairs(parent, node, { name, partitioner, combiner: aggregator });
    const compute = shuffled
      ? call(combineKernel<K, C, C>, { name, merge: mergeTotals, mergeTotals })
      : call(combineKernel<K, V, C>, aggregator);
    return { name, partitions: partitioner.partitions, partitioner, dependencies, compute };
  });
}
