import { median } from '../../measure.js';
import type { Comparison, Series } from '../comparison.js';

export const GROUP = 'Latency, start, recovery and memory';

const bestFirst = (tried: readonly Series[]): Series[] =>
  tried.toSorted((a, b) => median(a.samples) - median(b.samples));

/** A row in which less is better, with the best that each engine did. */
export function bestOfEach(
  row: Pick<Comparison, 'measure' | 'unit' | 'target'>,
  millrace: readonly Series[],
  spark: readonly Series[],
): Comparison {
  const [ours] = bestFirst(millrace);
  const [theirs, ...others] = bestFirst(spark);
  if (!ours || !theirs) throw new Error(`An engine has no result for: ${row.measure}.`);
  return { group: GROUP, ...row, ours, theirs, others };
}
