// The results as Markdown.
import { median } from '../measure.js';
import type { Comparison, Series } from './comparison.js';
import { figure, meanAgainstSpark, meets, nameOf, ratioOf } from './standing.js';

const MEAN_TARGET = { atLeast: 1.5 };

function spread({ samples, coresUsed }: Series): string {
  const range = samples.length > 1 ? `${figure(Math.min(...samples))} to ${figure(Math.max(...samples))}` : 'one run';
  return `${figure(median(samples))} (${range})${coresUsed === undefined ? '' : `, ${coresUsed.toFixed(1)} cores`}`;
}

function verdict(ratio: number, target: Comparison['target']): string[] {
  const bound = 'atLeast' in target ? `≥ ${figure(target.atLeast)}` : `≤ ${figure(target.atMost)}`;
  return [`${figure(ratio)}×`, meets(ratio, target) ? bound : `${bound}: **missed**`];
}

const table = (head: readonly string[], rows: readonly (readonly string[])[]): string =>
  [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');

function section(group: Comparison['group'], comparisons: readonly Comparison[]): string {
  const isGrowth = group === 'Growth';
  const rows = comparisons.map((one) => [
    `${one.measure}, ${one.unit}`,
    isGrowth || !one.ours.variant ? spread(one.ours) : `${one.ours.variant}: ${spread(one.ours)}`,
    ...(isGrowth ? [] : [nameOf(one.theirs)]),
    spread(one.theirs),
    ...verdict(ratioOf(one), one.target),
  ]);
  const mean = meanAgainstSpark(comparisons);
  if (mean !== undefined) rows.push(['Geometric mean', '', 'Spark', '', ...verdict(mean, MEAN_TARGET)]);
  const sides = isGrowth ? ['Large case', 'Usual case'] : ['Millrace', 'Against', 'Its result'];
  return `### ${group}\n\n${table(['Measure', ...sides, 'Ratio', 'Target'], rows)}`;
}

export function tables(comparisons: readonly Comparison[]): string {
  const groups = [...new Set(comparisons.map(({ group }) => group))];
  const sections = groups.map((group) =>
    section(
      group,
      comparisons.filter((one) => one.group === group),
    ),
  );
  const others = comparisons.flatMap(({ measure, unit, others = [] }) =>
    others.length === 0
      ? []
      : [[`${measure}, ${unit}`, others.map((one) => `${nameOf(one)}: ${spread(one)}`).join('; ')]],
  );
  if (others.length > 0) {
    const summary = '<summary>What else was tried, and did worse</summary>';
    sections.push(`<details>\n${summary}\n\n${table(['Measure', 'Results'], others)}\n\n</details>`);
  }
  return sections.join('\n\n');
}
