// Lists in order of time: a key's slices, its sessions, or the rows that a join holds.
import type { Totals } from './totals.js';

type Timed = readonly [time: number, ...rest: unknown[]];

/** A stretch of time with the totals of its rows. A key's spans are in order, and none overlap. */
export type Span = [start: number, end: number, totals: Totals];

/** Up to this many items go in one by one. For more, it is cheaper to sort the stretch that they fall in. */
const FEW = 16;

function search(list: readonly Timed[], time: number, inclusive: boolean): number {
  let [low, high] = [0, list.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    const found = (list[middle] as Timed)[0];
    if (found < time || (inclusive && found === time)) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const countBefore = (list: readonly Timed[], time: number): number => search(list, time, false);

/** The number of items at or before `time`. */
export const countUpTo = (list: readonly Timed[], time: number): number => search(list, time, true);

/** Each item goes after those of its time that are there already. */
export function insertAll<T extends Timed>(list: T[], items: readonly T[]): void {
  if (items.length <= FEW) {
    for (const item of items) list.splice(countUpTo(list, item[0]), 0, item);
    return;
  }
  const earliest = items.reduce((time, item) => Math.min(time, item[0]), Number.POSITIVE_INFINITY);
  const tail = list.splice(countUpTo(list, earliest)).concat(items);
  for (const item of tail.sort((a, b) => a[0] - b[0])) list.push(item);
}
