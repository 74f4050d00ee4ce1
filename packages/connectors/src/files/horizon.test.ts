import * as fs from 'node:fs';
import { expect, test, vi } from 'vitest';
import { rig } from './fixtures/rig.js';

vi.mock('@millrace/common', async (original) => ({ ...(await original()), createLogger: () => ({ warn() {} }) }));
// The rig moves fake time on, and here the source's own waits must pass too.
vi.useFakeTimers({ toFake: ['Date'], now: Date.now(), shouldAdvanceTime: true });

/** One run with `availableNow`. `meanwhile` is called after the source is opened, and after each batch. */
async function runOnce(input, maxRecords = Infinity, meanwhile = (_batches) => {}) {
  input.restart({}, { availableNow: true });
  await input.open();
  const batches = [];
  for (meanwhile(0); await input.plan(maxRecords, 0); meanwhile(batches.length)) batches.push(await input.read());
  return batches;
}

test('offers what was there at the start, within its limits, and leaves the rest for the next run', async () => {
  const input = rig({ maxFilesPerBatch: 2 });
  for (const name of 'abc') input.append(name, `${name}\n`);
  input.append('d', '1\n2\n3\n4\n');
  const write = (batch) => {
    for (const name of ['d', `new-${batch}`]) input.append(name, `${name}${batch}\n`);
  };
  expect(await runOnce(input, 3, write)).toEqual([
    ['a', 'b'],
    ['c', '1', '2'],
    ['3', '4'],
  ]);
  expect((await runOnce(input)).flat()).toEqual(['d0', 'd1', 'd2', 'd3', 'new-00', 'new-11', 'new-22', 'new-33']);
  expect(await runOnce(input)).toEqual([]);
});

test.each([
  ['text', 'one\ntwo', ['one', 'two'], '\nthree', ['three']],
  ['csv', 'name\none', [{ name: 'one' }], '\ntwo', [{ name: 'two' }]],
  ['jsonl', '{"a":1}\n{"a":', [{ a: 1 }], '2}', [{ a: 2 }]],
])('%s: a last line with no end is taken if it is a record', async (format, text, rows, more, moreRows) => {
  const input = rig({ format });
  input.append('a', text);
  expect((await runOnce(input)).flat()).toEqual(rows);
  input.append('a', more);
  expect((await runOnce(input)).flat()).toEqual(moreRows);
});

test('ends although a writer keeps appending, and cuts none of its lines', async () => {
  const input = rig({ settleTime: '1h' });
  let written = 0;
  const write = () => input.append('a', `${written++}\nline `);
  input.append('a', 'line ');
  write();
  const writer = setInterval(write, 2);
  const seen = [];
  for (let run = 0; run < 3; run++) seen.push(...(await runOnce(input, 2)).flat());
  clearInterval(writer);
  input.append('a', `${written++}\n`);
  seen.push(...(await runOnce(input)).flat());
  expect(seen).toEqual(Array.from({ length: written }, (_, n) => `line ${n}`));
});

test.each(['availableNow', 'catchUp'])('%s finds every old file that has grown, among many', async (how) => {
  const input = rig({ settleTime: '200ms' });
  const names = Array.from({ length: 400 }, (_, n) => `file-${1000 + n}`);
  for (const name of names) input.append(name, 'old\n');
  for (const name of names) fs.utimesSync(input.path(name), 1, 1);
  expect(await input.batch()).toHaveLength(400);
  input.append(names[250], 'one\n');
  input.append(names[399], 'two');
  input.append('new', 'three\n');
  const seen = how === 'availableNow' ? (await runOnce(input)).flat() : [];
  if (how === 'catchUp') (await input.open()).catchUp();
  while (await input.plan(Infinity, 0)) seen.push(...(await input.read()));
  expect(seen.sort()).toEqual(['one', 'three', 'two']);
});

test.each([
  ['renamed before its first look', 0, (input) => input.rename('app.log', 'app.log.1')],
  ['renamed', 1, (input) => input.rename('app.log', 'app.log.1')],
  [
    'copied and truncated',
    1,
    (input) => {
      fs.copyFileSync(input.path('app.log'), input.path('app.log.1'));
      fs.truncateSync(input.path('app.log'));
    },
  ],
])('a log that is %s during a run is read up to where it ended', async (_, when, rotate) => {
  const input = rig();
  input.append('app.log', '1\n2\n3\n');
  const batches = await runOnce(input, 2, (batch) => {
    if (batch !== when) return;
    input.append('app.log', '4\n');
    rotate(input);
    input.append('app.log', '5\n');
  });
  expect(batches.flat()).toEqual(['1', '2', '3']);
  expect((await runOnce(input)).flat().sort()).toEqual(['4', '5']);
});

test('a missing folder ends the run', async () => {
  expect(await runOnce(rig({}, 'nowhere'))).toEqual([]);
});
