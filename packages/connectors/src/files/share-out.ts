import type { Piece } from './read-pieces.js';

const MIN_TASK_BYTES = 64 * 1024;
/** Opening a file costs a task about as much as reading this many bytes. */
const OPEN_COST_BYTES = 4096;

/** Runs of like cost, in order. */
export function shareOut(pieces: readonly Piece[], parallelism: number): Piece[][] {
  const cost = ({ start, end }: Piece): number => end - start + OPEN_COST_BYTES;
  const total = pieces.reduce((sum, piece) => sum + cost(piece), 0);
  const share = total / Math.min(parallelism, Math.ceil(total / MIN_TASK_BYTES));
  const tasks: Piece[][] = [];
  let before = 0;
  for (const piece of pieces) {
    if (before >= tasks.length * share) tasks.push([]);
    tasks.at(-1)?.push(piece);
    before += cost(piece);
  }
  return tasks;
}
