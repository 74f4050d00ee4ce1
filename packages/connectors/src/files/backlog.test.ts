// Files that are large enough to be read ahead in, and for their JSON to be read by shape.
import * as fs from 'node:fs';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { rig } from './fixtures/rig.js';
import { Scout } from './scout.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const linesOf = (name, count) => Array.from({ length: count }, (_, n) => `${name} ${n} `.padEnd(100 + (n % 311), '.'));
const textOf = (lines, end = '\n') => lines.map((line) => line + end).join('');

/** Resolves once the scout that the last plan sent out has come back. */
function watchScout() {
  const start = vi.spyOn(Scout.prototype, 'start');
  return () => start.mock.contexts.at(-1).finished;
}

test.each(['\n', '\r\n', '\r'])('each batch has its exact lines as the limit moves, with %j', async (end) => {
  const input = rig();
  const files = [linesOf('a', 30_000), linesOf('b', 9000), linesOf('c', 9000)];
  for (const [at, lines] of files.entries()) input.append(`${at}`, textOf(lines, end));
  const left = files.flat();
  for (const limit of [5000, 5000, 7, 6000, 9000, 4500, 8000, 8000, 8000]) {
    const expected = left.splice(0, limit);
    expect((await input.plan(limit)).records).toBe(expected.length);
    expect((await input.read()).join() === expected.join()).toBe(true);
  }
  expect([left, await input.batch()]).toEqual([[], []]);
});

test.each([
  ['grows', (path) => fs.appendFileSync(path, 'more\n')],
  [
    'is rewritten at its size',
    (path) => fs.writeFileSync(path, textOf(linesOf('b', 5000)).replace('b 2500', 'x 2500')),
  ],
  [
    'is edited and grows',
    (path) => fs.writeFileSync(path, `${textOf(linesOf('b', 5000)).replace('b 2500', 'x 2500')}more\n`),
  ],
  ['is rewritten longer', (path) => fs.writeFileSync(path, textOf(linesOf('x', 5100)))],
  ['is cut short', (path) => fs.writeFileSync(path, 'short\n')],
])('a file that %s after it was scouted is read as it is now', async (_, change) => {
  const scouted = watchScout();
  const input = rig({ maxFilesPerBatch: 1 });
  for (const name of ['a', 'b']) input.append(name, textOf(linesOf(name, 5000)));
  fs.utimesSync(input.path('b'), 1, 1);
  await input.plan();
  await scouted();
  change(input.path('b'));
  expect(textOf(await input.batch()) === fs.readFileSync(input.path('b'), 'utf8')).toBe(true);
});

test('JSON lines keep their numbers and their errors once their shapes are known', async () => {
  const input = rig({ format: 'jsonl' });
  const records = Array.from({ length: 3000 }, (_, n) => (n % 2 ? { n, text: `é"${n}` } : { n, at: { x: n / 8 } }));
  const odd = ['', '{"n":1,"text":"a"} x', '{"n":01,"text":"a"}', '{"n":1,"text":"a', '{"n":2,"text":"b"}  ', '[3]'];
  input.append('a', textOf([...records.map((one) => JSON.stringify(one)), ...odd], '\r\n'));
  input.letters = [];
  await input.plan();
  const chunks = await input.chunks();
  expect(chunks.flatMap((chunk) => chunk.records)).toEqual([...records, { n: 2, text: 'b' }, [3]]);
  expect(input.letters.map(({ record, origin }) => [record, origin])).toEqual(
    [1, 2, 3].map((at) => [odd[at], `${input.path('a')}:${3001 + at}`]),
  );
  expect(chunks.at(-1).origin(chunks.at(-1).records.length - 1)).toBe(`${input.path('a')}:3006`);
});
