// The results against other engines as one picture: a bar for each ratio, on a scale of powers of two.
import type { Comparison } from './comparison.js';
import { figure, meets, ratioOf } from './standing.js';

const [WIDTH, LABELS, ROW, TOP, MARGIN] = [900, 430, 24, 64, 56];
const [MET, MISSED, INK, RULE] = ['#1f6fb2', '#c8551b', '#1f2328', '#d8dee4'];

const escaped = (words: string): string => words.replaceAll('&', '&amp;').replaceAll('<', '&lt;');

const text = (x: number, y: number, anchor: string, words: string): string =>
  `<text x="${x.toFixed(1)}" y="${y}" text-anchor="${anchor}">${escaped(words)}</text>`;

const box = (x: number, y: number, width: number, height: number, fill: string): string =>
  `<rect x="${x.toFixed(1)}" y="${y}" width="${width.toFixed(1)}" height="${height}" fill="${fill}"/>`;

export function chart(comparisons: readonly Comparison[]): string {
  const bars = comparisons
    .filter(({ group, theirs }) => group !== 'Growth' && !theirs.engine.startsWith('Millrace'))
    .map((one) => {
      const [ratio, { target }] = [ratioOf(one), one];
      const [gain, goal] = 'atLeast' in target ? [ratio, target.atLeast] : [1 / ratio, 1 / target.atMost];
      return { label: `${one.measure} · ${one.theirs.engine}`, gain, goal, fill: meets(ratio, target) ? MET : MISSED };
    });
  const powers = bars.flatMap(({ gain, goal }) => [Math.log2(gain), Math.log2(goal)]);
  const [least, most] = [Math.floor(Math.min(-1, ...powers)), Math.ceil(Math.max(1, ...powers))];
  const x = (gain: number): number => LABELS + ((Math.log2(gain) - least) / (most - least)) * (WIDTH - LABELS - MARGIN);
  const height = TOP + bars.length * ROW + 12;
  const title =
    'How many times better Millrace did. Left of 1× is a loss. A black mark is the target, and orange misses it.';

  const parts = [box(0, 0, WIDTH, height, '#fff'), text(WIDTH / 2, 22, 'middle', title)];
  for (let power = least; power <= most; power++) {
    parts.push(box(x(2 ** power), TOP - 6, 1, bars.length * ROW + 6, power === 0 ? INK : RULE));
    parts.push(text(x(2 ** power), TOP - 12, 'middle', `${2 ** power}×`));
  }
  for (const [at, { label, gain, goal, fill }] of bars.entries()) {
    const y = TOP + at * ROW;
    parts.push(text(LABELS - 12, y + 16, 'end', label));
    parts.push(box(x(Math.min(1, gain)), y + 5, Math.abs(x(gain) - x(1)), ROW - 10, fill));
    parts.push(box(x(goal) - 1, y + 2, 3, ROW - 4, INK));
    parts.push(text(x(Math.max(1, gain, goal)) + 8, y + 16, 'start', `${figure(gain)}×`));
  }
  const style = `font-family="system-ui, sans-serif" font-size="13" fill="${INK}"`;
  const root = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" ${style}>`;
  return `${root}\n<title>${escaped(title)}</title>\n${parts.join('\n')}\n</svg>\n`;
}
