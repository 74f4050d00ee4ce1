import type { Engine } from '../engine.js';
import { Lineage, type Scope } from '../lineage.js';
import { call, type Dependency, type KernelInput, type Node, type NodeSpec } from '../node.js';
import { samePartitioner } from '../partitioner.js';
import { Flow } from '../task/flow.js';

/** The records of each input in turn. A single input stays in its consumer's fused loop. */
export function concatKernel<T>(_: undefined, { inputs, task }: KernelInput): Flow<T> {
  const flows = inputs as readonly Flow<T>[];
  if (flows.length === 1 && flows[0]) return flows[0];
  return Flow.of(task, async function* () {
    for (const flow of flows) yield* flow.tracedChunks();
  });
}

/** The partitions of all nodes in order, with neighbours joined so that there are at most `maxPartitions`. */
export function concatNode<T>(
  name: string,
  nodes: readonly Node<T>[],
  maxPartitions = Number.POSITIVE_INFINITY,
): NodeSpec<T> {
  const parts = nodes.flatMap((node) =>
    Array.from({ length: node.partitions }, (_, partition): Dependency => ({ kind: 'narrow', node, partition })),
  );
  const partitions = Math.min(parts.length, maxPartitions);
  const edge = (partition: number): number => Math.floor((partition * parts.length) / partitions);
  const dependencies = (partition: number): Dependency[] => parts.slice(edge(partition), edge(partition + 1));
  return { name, partitions, dependencies, compute: call(concatKernel<T>, undefined) };
}

/** Like `concatNode`, but nodes that share a partitioner are joined partition by partition, which keeps it. */
export function unionNode<T>(name: string, all: readonly Node<T>[], maxPartitions?: number): NodeSpec<T> {
  const nodes = all.filter(({ partitions }) => partitions > 0);
  const partitioner = nodes[0]?.partitioner;
  if (!partitioner || !nodes.every((node) => samePartitioner(node.partitioner, partitioner)))
    return concatNode(name, nodes, maxPartitions);
  const dependencies = (partition: number): Dependency[] => nodes.map((node) => ({ kind: 'narrow', node, partition }));
  return {
    name,
    partitions: partitioner.partitions,
    partitioner,
    dependencies,
    compute: call(concatKernel<T>, undefined),
  };
}

export interface UnionOptions {
  readonly name?: string;
  readonly maxPartitions?: number;
  /** By default, that of the first parent that has one. */
  readonly scope?: Scope;
}

export function union<T>(engine: Engine, parents: readonly Lineage<T>[], options: UnionOptions = {}): Lineage<T> {
  const { name = 'union', maxPartitions, scope = parents.find((parent) => parent.scope)?.scope } = options;
  return new Lineage(
    engine,
    async () => unionNode(name, await Promise.all(parents.map((parent) => parent.node())), maxPartitions),
    scope,
  );
}
