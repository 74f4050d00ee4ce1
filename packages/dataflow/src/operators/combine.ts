import { KeyTable } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import { type Combiner, Flow } from '../task/flow.js';
import { onlyInput } from './narrow.js';
import { choosePartitioner, partitionPairs } from './shuffle.js';

/** A combiner that can also join two totals, which lets it start on the map side. */
export interface Aggregator<V, C> extends Combiner<V, C> {
  readonly mergeTotals: (first: C, second: C) => C;
}

export function combineKernel<K, V, C>(combiner: Combiner<V, C>, input: KernelInput): Flow<[K, C]> {
  return Flow.ofColumns(input.task, async function* () {
    const table = new KeyTable<K, C>();
    for await (const _ of onlyInput<[K, V]>(input).combineInto(table, combiner));
    yield table;
  });
}

export function combineByKey<K, V, C>(
  parent: Lineage<readonly [K, V]>,
  { name, create, merge, mergeTotals }: Aggregator<V, C>,
  partitions: number | undefined,
): Lineage<[K, C]> {
  return parent.derive(async (node) => {
    const combiner = { name, create, merge };
    const partitioner = await choosePartitioner(parent, [node], partitions);
    const { dependencies, shuffled } = partitionPairs(parent, node, { name, partitioner, combiner });
    const compute = shuffled
      ? call(combineKernel<K, C, C>, { name, merge: mergeTotals })
      : call(combineKernel<K, V, C>, combiner);
    return { name, partitions: partitioner.partitions, partitioner, dependencies, compute };
  });
}
