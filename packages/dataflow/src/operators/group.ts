// Grouping gains nothing from a start on the map side, so pairs are shuffled as they are.
import { estimateSize } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { call, type KernelInput, type Node } from '../node.js';
import { SpillingTable } from '../spill/spilling-table.js';
import { type Columns, Flow, operatorFailed } from '../task/flow.js';
import type { Task } from '../task/task.js';
import type { Pairs } from './pairs.js';
import { choosePartitioner, partitionPairs } from './shuffle.js';

/** A key's entry in the table, and an array with the spare room that V8 gives it at the first push. */
const GROUP_BYTES = 240;

/** The shape of a key's values: one list, or one for each of two inputs. */
interface Shape<G> {
  create(): G;
  add(group: G, value: unknown, side: number): void;
  merge(first: G, second: G): G;
}

function append(all: unknown[], more: readonly unknown[]): unknown[] {
  for (const value of more) all.push(value);
  return all;
}

const ONE_LIST: Shape<unknown[]> = { create: () => [], add: (group, value) => group.push(value), merge: append };

const TWO_LISTS: Shape<[unknown[], unknown[]]> = {
  create: () => [[], []],
  add: (group, value, side) => group[side]?.push(value),
  merge: (first, second) => [append(first[0], second[0]), append(first[1], second[1])],
};

async function* group<K, G>(
  name: string,
  shape: Shape<G>,
  inputs: readonly Flow<readonly [K, unknown]>[],
  task: Task,
): AsyncGenerator<Columns<K, G>> {
  const groups = new SpillingTable<K, G>(task, name, shape.merge);
  const { table } = groups;
  const add = ({ keys, values }: Columns<K, unknown>, side: number): void => {
    try {
      for (let index = 0; index < keys.length; index++) {
        const at = table.slot(keys[index] as K);
        if (at < 0) table.values[~at] = shape.create();
        shape.add(table.values[at < 0 ? ~at : at] as G, values[index], side);
      }
    } catch (error) {
      throw operatorFailed(error, name);
    }
  };
  // Values are counted as they come: a sample of the table would miss the few keys that hold most of them.
  let bytes = 0;
  for (const [side, flow] of inputs.entries()) {
    for await (const columns of flow.columns(name)) {
      const before = table.size;
      add(columns, side);
      const keyBytes = estimateSize(columns.keys) / Math.max(1, columns.keys.length) + GROUP_BYTES * inputs.length;
      bytes += estimateSize(columns.values) + (table.size - before) * keyBytes;
      if (bytes <= task.host.spillBytes) continue;
      groups.spill();
      bytes = 0;
    }
  }
  yield* groups.finish();
}

export function groupKernel<K, G>(name: string, { inputs, task }: KernelInput): Flow<[K, G]> {
  const shape = (inputs.length === 1 ? ONE_LIST : TWO_LISTS) as Shape<unknown> as Shape<G>;
  return Flow.ofColumns(task, () => group(name, shape, inputs as readonly Flow<[K, unknown]>[], task));
}

function groupInputs<K, G>(
  name: string,
  first: Pairs<K, unknown>,
  others: readonly Pairs<K, unknown>[],
  partitions: number | undefined,
): Lineage<[K, G]> {
  const grouped: Lineage<[K, G]> = first.derive(async (node) => {
    const nodes: Node<readonly [K, unknown]>[] = [node, ...(await Promise.all(others.map((other) => other.node())))];
    const partitioner = await choosePartitioner(first, nodes, partitions);
    const sides = nodes.map((side) => partitionPairs(grouped, side, { name, partitioner }));
    const dependencies = (partition: number) => sides.flatMap((side) => side.dependencies(partition));
    return {
      name,
      partitions: partitioner.partitions,
      partitioner,
      dependencies,
      compute: call(groupKernel<K, G>, name),
    };
  }, others);
  return grouped;
}

export function groupByKey<K, V>(parent: Pairs<K, V>, name: string, partitions: number | undefined): Lineage<[K, V[]]> {
  return groupInputs(name, parent, [], partitions);
}

export function cogroup<K, V, W>(
  left: Pairs<K, V>,
  right: Pairs<K, W>,
  name: string,
  partitions: number | undefined,
): Lineage<[K, [V[], W[]]]> {
  return groupInputs(name, left, [right], partitions);
}
