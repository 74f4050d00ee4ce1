import { compareKeys, detachKey, keysEqual } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call, type KernelInput, type Node, oneToOne } from '../node.js';
import type { RangePartitioner } from '../partitioner.js';
import { externalSort } from '../spill/external-sort.js';
import { Flow } from '../task/flow.js';
import { checkOptions, checkPartitions } from './arguments.js';
import { onlyInput } from './narrow.js';
import type { Pairs } from './pairs.js';
import { seededRandom } from './random.js';
import { partitionPairs } from './shuffle.js';

const SAMPLES_PER_RANGE = 100;
/** From one task. Keys may be large, and all samples meet on the driver. */
const MAX_SAMPLES = 2000;

export interface SortOptions {
  /** True by default. */
  readonly ascending?: boolean | undefined;
  /** By default, as many as the input has. There are fewer if there are too few distinct keys. */
  readonly partitions?: number | undefined;
}

interface Sample {
  readonly keys: unknown[];
  /** Of the whole partition. */
  readonly count: number;
}

/** A reservoir sample, which is the same on every run. */
export async function sampleKeysTask(
  { name, size }: { name: string; size: number },
  { flow, task }: ConsumerInput<readonly [unknown, unknown]>,
): Promise<Sample> {
  const random = seededRandom(0, task.partition);
  const keys: unknown[] = [];
  let count = 0;
  for await (const columns of flow.columns(name)) {
    for (const key of columns.keys) {
      const at = ++count <= size ? count - 1 : Math.floor(random() * count);
      if (at < size) keys[at] = detachKey(key);
    }
  }
  return { keys, count };
}

/** Distinct keys that cut the records into about equal ranges. A sampled key stands for its share of its partition. */
function chooseBounds(samples: readonly Sample[], ranges: number): unknown[] {
  const weighted = samples
    .flatMap(({ keys, count }) => keys.map((key) => ({ key, weight: count / keys.length })))
    .sort((a, b) => compareKeys(a.key, b.key));
  const step = samples.reduce((total, { count }) => total + count, 0) / ranges;
  const bounds: unknown[] = [];
  let passed = 0;
  for (const { key, weight } of weighted) {
    passed += weight;
    if (bounds.length === ranges - 1) break;
    if (passed >= step * (bounds.length + 1) && (bounds.length === 0 || !keysEqual(key, bounds.at(-1))))
      bounds.push(key);
  }
  return bounds;
}

async function findRanges<K, V>(
  parent: Pairs<K, V>,
  { partitions: inputs, partitioner: own }: Node<unknown>,
  { name, ascending, ranges }: { name: string; ascending: boolean; ranges: number },
): Promise<RangePartitioner> {
  if (own?.kind === 'range' && own.ascending === ascending && own.partitions === ranges) return own;
  const size = Math.min(MAX_SAMPLES, Math.ceil((SAMPLES_PER_RANGE * ranges) / Math.max(1, inputs)));
  const bounds = ranges > 1 ? chooseBounds(await parent.run(name, call(sampleKeysTask, { name, size })), ranges) : [];
  return { kind: 'range', partitions: bounds.length + 1, bounds, ascending };
}

export function sortKernel<K, V>(
  { name, ascending }: { name: string; ascending: boolean },
  input: KernelInput,
): Flow<[K, V]> {
  return Flow.ofColumns(input.task, () => externalSort(onlyInput<[K, V]>(input).columns(name), ascending, input.task));
}

export function sortByKey<K, V>(parent: Pairs<K, V>, name: string, options: SortOptions | undefined): Lineage<[K, V]> {
  const { ascending = true, partitions } = checkOptions(options, name, '{ ascending: false }', [
    'ascending',
    'partitions',
  ]);
  checkPartitions(partitions, name);
  return parent.derive(async (node) => {
    const partitioner = await findRanges(parent, node, { name, ascending, ranges: partitions ?? node.partitions });
    const inPlace = node.partitions === 1 && partitioner.partitions === 1;
    const dependencies = inPlace ? oneToOne(node) : partitionPairs(parent, node, { name, partitioner }).dependencies;
    const compute = call(sortKernel<K, V>, { name, ascending });
    return { name, partitions: partitioner.partitions, partitioner, dependencies, compute };
  });
}
