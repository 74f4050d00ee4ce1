import { compareKeys, estimateSize } from '@millrace/serde';
import type { Columns } from '../task/flow.js';
import type { Task } from '../task/task.js';
import { mergeRuns, type Run } from './merge-runs.js';
import { SpillFile } from './spill-file.js';

/** For each pair: its place in the order, the sort's own copies of that, and its cells in the sorted columns. */
const SORTING_BYTES = 40;

const descending = (a: unknown, b: unknown): number => compareKeys(b, a);

/** Empties `keys` and `values`. */
function takeSorted<K, V>(keys: K[], values: V[], compare: typeof compareKeys): [K[], V[]] {
  const order = keys.map((_, index) => index).sort((a, b) => compare(keys[a], keys[b]));
  const sorted: [K[], V[]] = [order.map((index) => keys[index] as K), order.map((index) => values[index] as V)];
  keys.length = 0;
  values.length = 0;
  return sorted;
}

/** A stable sort by key, of any number of pairs. */
export async function* externalSort<K, V>(
  input: AsyncIterable<Columns<K, V>>,
  ascending: boolean,
  task: Task,
): AsyncGenerator<Columns<K, V>> {
  const compare = ascending ? compareKeys : descending;
  const file = new SpillFile(task);
  const runs: Run[] = [];
  const keys: K[] = [];
  const values: V[] = [];
  let bytes = 0;
  for await (const columns of input) {
    for (const key of columns.keys) keys.push(key);
    for (const value of columns.values) values.push(value);
    bytes += estimateSize(columns.keys) + estimateSize(columns.values) + columns.keys.length * SORTING_BYTES;
    if (bytes <= task.host.spillBytes) continue;
    runs.push(file.write(takeSorted(keys, values, compare)));
    bytes = 0;
  }
  if (runs.length > 0) runs.push(file.write(takeSorted(keys, values, compare)));
  const sorted = runs.length > 0 ? mergeRuns<[K[], V[]]>(file, runs, compare) : [takeSorted(keys, values, compare)];
  for (const page of sorted) yield { keys: page[0], values: page[1] };
  file.close();
}
