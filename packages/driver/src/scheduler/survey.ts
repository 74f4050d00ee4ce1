import { required } from '@millrace/common';
import { cacheGroup, type Node, type Shuffle, type TaskPlan } from '@millrace/dataflow';
import type { Outputs } from './outputs.js';

/** One partition of something that lives in a thread. */
export interface Resident {
  readonly residence: string;
  readonly partition: number;
}

/** Where a task would best run. */
export interface Wish {
  /** What it needs that lives in one thread. */
  resident?: Resident;
  /** Executors that hold its input. */
  readonly executors: string[];
}

/** What some partitions of a stage need, given the outputs that exist now. */
export interface Survey {
  /** The nodes that their tasks would compute. */
  readonly nodes: Set<Node<unknown>>;
  /** Shuffles that must be finished first. */
  readonly missing: Set<Shuffle>;
  /** Groups of blocks that the tasks would read or write. */
  readonly groups: Set<string>;
  readonly wishes: Map<number, Wish>;
}

/** Walks the narrow dependencies of each partition, as far as a shuffle or a cached partition. */
export function survey(root: Node<unknown>, partitions: Iterable<number>, outputs: Outputs): Survey {
  const found: Survey = { nodes: new Set(), missing: new Set(), groups: new Set(), wishes: new Map() };
  const visit = (node: Node<unknown>, partition: number, wish: Wish): void => {
    const cached = outputs.cached(node.id, partition);
    if (cached || node.storage) found.groups.add(cacheGroup(node.id));
    wish.executors.push(...(cached?.holders ?? node.locality?.(partition) ?? []));
    if (cached) return;
    found.nodes.add(node);
    if (node.residence !== undefined) wish.resident ??= { residence: node.residence, partition };
    for (const dependency of node.dependencies?.(partition) ?? []) {
      if (dependency.kind === 'narrow') {
        visit(dependency.node, dependency.partition, wish);
        continue;
      }
      found.groups.add(dependency.shuffle.group);
      if (!outputs.isComplete(dependency.shuffle)) found.missing.add(dependency.shuffle);
    }
  };
  for (const partition of partitions) {
    const wish: Wish = { executors: [] };
    visit(root, partition, wish);
    found.wishes.set(partition, wish);
  }
  return found;
}

/** The same walk, written down for a task. `computes` gives each node's place in the stage's code. */
export function planTask(
  node: Node<unknown>,
  partition: number,
  outputs: Outputs,
  computes: ReadonlyMap<Node<unknown>, number>,
): TaskPlan {
  const cached = outputs.cached(node.id, partition);
  if (cached) return { kind: 'cached', ranges: cached.ranges };
  return {
    kind: 'compute',
    compute: required(computes.get(node), `the code of ${node.name}`),
    partition,
    split: node.split?.(partition),
    inputs: (node.dependencies?.(partition) ?? []).map((dependency) =>
      dependency.kind === 'narrow'
        ? planTask(dependency.node, dependency.partition, outputs, computes)
        : { kind: 'shuffled', ranges: outputs.shuffledRanges(dependency.shuffle, dependency.partition) },
    ),
    cache: node.storage && { nodeId: node.id, level: node.storage },
  };
}
