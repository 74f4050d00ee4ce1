// Actions that boil each partition down in its task, and finish on the driver in partition order.
import { MillraceError } from '@millrace/common';
import { copyValue } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call } from '../node.js';
import type { Flow } from '../task/flow.js';
import { checkInteger, checkSynchronous } from './arguments.js';

/** Candidates for a short list gather up to this many before they are sorted and cut. */
const MIN_CANDIDATES = 256;

export type Compare<T> = (a: T, b: T) => number;

export function emptyError(action: string, hint: string): MillraceError {
  return new MillraceError('EMPTY_RDD', `${action} needs at least one record, and the RDD is empty.`, { hint });
}

/** Runs `visit` inside the flow's fused loop, which also says where a record that fails came from. */
async function visitAll<T>(flow: Flow<T>, name: string, visit: (record: T) => void): Promise<void> {
  await flow.with({ kind: 'filter', name, fn: visit }).toArray();
}

interface Folding<T, U> {
  readonly name: string;
  /** Empty when the first record is the start. */
  readonly start: [U] | [];
  readonly merge: (total: U, record: T) => U;
}

export async function foldTask<T, U>({ name, start, merge }: Folding<T, U>, { flow }: ConsumerInput<T>): Promise<U[]> {
  let started = start.length > 0;
  let total = start[0] as U;
  await visitAll(flow, name, (record) => {
    total = started ? merge(total, record) : (record as unknown as U);
    started = true;
  });
  return started ? [total] : [];
}

async function foldPartitions<T, U>(lineage: Lineage<T>, folding: Folding<T, U>): Promise<U[]> {
  checkSynchronous(folding.merge, folding.name);
  return (await lineage.run(folding.name, call(foldTask<T, U>, folding))).flat();
}

export async function reduce<T>(lineage: Lineage<T>, merge: (a: T, b: T) => T): Promise<T> {
  const totals = await foldPartitions<T, T>(lineage, { name: 'reduce', start: [], merge });
  if (totals.length === 0) throw emptyError('reduce', 'Use fold, which takes a value to start from.');
  return totals.reduce((a, b) => merge(a, b));
}

export async function aggregate<T, U>(
  lineage: Lineage<T>,
  name: string,
  zero: U,
  merge: (total: U, record: T) => U,
  mergeTotals: (a: U, b: U) => U,
): Promise<U> {
  checkSynchronous(mergeTotals, name);
  const own = copyValue(zero);
  const totals = await foldPartitions(lineage, { name, start: [own], merge });
  return totals.reduce((a, b) => mergeTotals(a, b), own);
}

interface Selection<T> {
  readonly name: 'top' | 'takeOrdered';
  readonly count: number;
  readonly compare: Compare<T>;
}

function orderOf<T>({ name, compare }: Selection<T>): Compare<T> {
  return name === 'top' ? (a, b) => compare(b, a) : compare;
}

/** `Array.sort` would put `undefined` last without asking the comparator, so it sorts positions. */
function firstInOrder<T>(records: readonly T[], count: number, order: Compare<T>): T[] {
  const positions = records.map((_, index) => index).sort((a, b) => order(records[a] as T, records[b] as T));
  return positions.slice(0, count).map((index) => records[index] as T);
}

export async function smallestTask<T>(selection: Selection<T>, { flow }: ConsumerInput<T>): Promise<T[]> {
  const { name, count } = selection;
  const order = orderOf(selection);
  let best: T[] = [];
  let cut = false;
  await visitAll(flow, name, (record) => {
    if (cut && order(record, best[count - 1] as T) >= 0) return;
    if (best.push(record) < Math.max(MIN_CANDIDATES, count * 2)) return;
    best = firstInOrder(best, count, order);
    cut = true;
  });
  return firstInOrder(best, count, order);
}

export async function select<T>(lineage: Lineage<T>, selection: Selection<T>): Promise<T[]> {
  const { name, count, compare } = selection;
  checkSynchronous(compare, name);
  if (checkInteger(count, `${name}: the count`, 0) === 0) return [];
  const candidates = await lineage.run(name, call(smallestTask<T>, selection));
  return firstInOrder(candidates.flat(), count, orderOf(selection));
}
