import type { Lineage } from '../lineage.js';
import { call, type Dependency, type Node, oneToOne, type Shuffle } from '../node.js';
import { hashPartitioner, type Partitioner, samePartitioner } from '../partitioner.js';
import type { Combiner } from '../task/flow.js';
import { writeShuffle } from '../task/shuffle-writer.js';

/** The partitioner that moves the least data: a parent's own if it has the wanted size, else a new one. */
export async function choosePartitioner(
  { engine }: Lineage<unknown>,
  parents: readonly Node<unknown>[],
  partitions: number | undefined,
): Promise<Partitioner> {
  const fitting = parents
    .flatMap(({ partitioner }) => partitioner ?? [])
    .filter((partitioner) => partitions === undefined || partitioner.partitions === partitions)
    .sort((a, b) => b.partitions - a.partitions);
  return fitting[0] ?? hashPartitioner(partitions ?? (await engine.parallelism()));
}

export interface Repartitioned {
  readonly dependencies: (partition: number) => Dependency[];
  /** False when the pairs were in place already. They are then not combined either. */
  readonly shuffled: boolean;
}

/** Brings each pair of `node` to the partition that `partitioner` gives its key, by a shuffle only if need be. */
export function partitionPairs<K, V, C>(
  { engine, scope }: Lineage<unknown>,
  node: Node<readonly [K, V]>,
  how: { readonly name: string; readonly partitioner: Partitioner; readonly combiner?: Combiner<V, C> | undefined },
): Repartitioned {
  if (samePartitioner(node.partitioner, how.partitioner)) return { dependencies: oneToOne(node), shuffled: false };
  const group = `shuffle-${engine.nextId()}`;
  const shuffle: Shuffle = { name: how.name, group, node, write: call(writeShuffle<K, V, C>, { ...how, group }) };
  engine.releaseWith(shuffle, group);
  scope?.ownShuffle(group);
  return { dependencies: (partition) => [{ kind: 'shuffle', shuffle, partition }], shuffled: true };
}
