import { expect, it } from 'vitest';
import { extended } from './log-text.js';

const read = (...texts) =>
  texts.reduce((tail, text) => extended(tail, { chunks: [{ text }], skipped: false }), undefined);
const textOf = ({ chunks, open }) => chunks.map(({ text }) => text).join('') + open;

it("makes the engine's lines readable wherever a page ends, and leaves the program's alone", () => {
  const own = '{"level":3}\n{"level": broken\nno end';
  const log = `{"level":"warn","time":0,"pid":1,"component":"driver","msg":"a\\nb","task":7}\n\x1b[31mred\x1b[0m\n${own}`;
  for (let cut = 0; cut <= log.length; cut++) {
    expect(textOf(read(log.slice(0, cut), log.slice(cut))).replace(/^\S+ \S+ /, '')).toBe(
      `WARN driver: a\nb {"task":7}\nred\n${own}`,
    );
  }
});

it('drops the oldest text, and says so, even if no line ever ends', () => {
  const tail = read(...Array(40).fill('x'.repeat(50_000)));
  expect(tail.skipped).toBe(true);
  expect(textOf(tail).length).toBeLessThan(1_100_000);
});
