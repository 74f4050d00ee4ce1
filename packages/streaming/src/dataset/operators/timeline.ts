// Lists in order of time: a key's slices, its sessions, or the rows that a join holds.
import { type EditLog, edit } from '../../state/list-edits.js';
import type { Totals } from './totals.js';

type Timed = readonly [time: number, ...rest: unknown[]];

/** A stretch of time with the totals of its rows. A key's spans are in order, and none overlap. */
export type Span = [start: number, end: number, totals: Totals];

/** To write this many items again costs less than to move the rest of a long list once more. */
const MAX_GAP = 8;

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
export function insertAll<T extends Timed>(list: T[], items: T[], log: EditLog | undefined, part: number): void {
  items.sort((a, b) => a[0] - b[0]);
  for (let next = 0; next < items.length; ) {
    // A run of items that fall close together goes in as one, with what lies between them.
    const start = countUpTo(list, (items[next] as T)[0]);
    const run: T[] = [];
    let end = start;
    for (; next < items.length; next++) {
      const item = items[next] as T;
      const place = countUpTo(list, item[0]);
      if (place - end > MAX_GAP) break;
      while (end < place) run.push(list[end++] as T);
      run.push(item);
    }
    edit(list, start, end - start, run, log, part);
  }
}
