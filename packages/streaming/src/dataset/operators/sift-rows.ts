import { isRecordsFault } from '@millrace/dataflow';

/**
 * Finds the rows that make a group's function throw. It feeds them in runs, as if they had come in several batches: a
 * run that passes doubles the next, and one that throws is halved, down to the single row at fault.
 *
 * @param feed Gives the state after these rows, and must leave its arguments as they were.
 * @returns Each failing row's error, by its index.
 */
export function siftRows<Row, State>(
  rows: readonly Row[],
  initial: State,
  feed: (state: State, rows: Row[]) => State,
): Map<number, unknown> {
  const errors = new Map<number, unknown>();
  let state = initial;
  for (let start = 0, length = 1; start < rows.length; ) {
    const run = rows.slice(start, start + length);
    try {
      state = feed(state, run);
      start += run.length;
      length *= 2;
    } catch (error) {
      if (!isRecordsFault(error)) throw error;
      if (run.length === 1) errors.set(start++, error);
      length = Math.ceil(run.length / 2);
    }
  }
  return errors;
}
