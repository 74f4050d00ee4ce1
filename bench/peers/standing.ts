// How a comparison stands against its target.
import { median } from '../measure.js';
import type { Comparison, Series } from './comparison.js';

export const figure = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });

export const ratioOf = ({ ours, theirs }: Comparison): number => median(ours.samples) / median(theirs.samples);

export function meets(ratio: number, target: Comparison['target']): boolean {
  return 'atLeast' in target ? ratio >= target.atLeast : ratio <= target.atMost;
}

export const nameOf = ({ engine, variant }: Series): string => (variant ? `${engine}, ${variant}` : engine);

/** Over the throughput rows against Spark, if there are several. */
export function meanAgainstSpark(comparisons: readonly Comparison[]): number | undefined {
  const ratios = comparisons
    .filter(({ group, theirs }) => group === 'Throughput' && theirs.engine === 'Spark')
    .map(ratioOf);
  return ratios.length > 1 ? ratios.reduce((product, ratio) => product * ratio) ** (1 / ratios.length) : undefined;
}
