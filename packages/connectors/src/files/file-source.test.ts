import * as fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { fileSource } from './file-source.js';
import { FileView } from './file-view.js';
import { rig } from './fixtures/rig.js';

const warnings = vi.hoisted(() => []);
vi.mock('@millrace/common', async (original) => ({
  ...(await original()),
  createLogger: () => ({ warn: (message) => warnings.push(message) }),
}));
beforeEach(() => {
  warnings.length = 0;
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() - 200 });
});
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

const numbered = (count) => Array.from({ length: count }, (_, index) => `line ${index}`);

test('reads each data file once, in order of name, whatever its time', async () => {
  const input = rig({ maxFilesPerBatch: 2 });
  for (const name of ['c', 'a', 'b', '.x', '_x', 'x.tmp']) input.append(name, `${name}\n`);
  expect([await input.batch(), await input.batch()]).toEqual([['a', 'b'], ['c']]);
  input.restart();
  input.append('0', 'old\n');
  fs.utimesSync(input.path('0'), 1, 1);
  fs.utimesSync(input.path('a'), 2, 2);
  expect([await input.batch(), await input.batch(), warnings]).toEqual([['old'], [], []]);
});

test('a large file spans batches of maxRecords, and small files share tasks', async () => {
  const input = rig();
  const lines = numbered(100_000);
  input.append('a', `${lines.join('\n')}\n`);
  expect(await input.batch(70_000)).toEqual(lines.slice(0, 70_000));
  for (let index = 0; index < 200; index++) input.append(`b${index}`, 'x\n');
  input.restart();
  expect(await input.batch()).toEqual([...lines.slice(70_000), ...Array(200).fill('x')]);
  expect(await input.splits()).toHaveLength(2);
});

test('no line is cut or repeated, wherever a writer pauses and a driver restarts', async () => {
  const line = fc.tuple(
    fc.constantFrom('a', 'é漢', '😀 \u0a0a', 'long '.repeat(9)),
    fc.constantFrom('\n', '\r\n', '\r'),
  );
  const steps = fc.array(fc.tuple(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 3 }), fc.boolean()), {
    minLength: 1,
  });
  const property = fc.asyncProperty(
    fc.array(line, { minLength: 1 }),
    steps,
    fc.constantFrom('utf8', 'utf16le'),
    async (lines, plan, encoding) => {
      const input = rig({ settleTime: '1h' });
      const bytes = Buffer.from(`\ufeff${lines.flat().join('')}`, encoding);
      const seen = [];
      for (let at = 0, step = 0; at < bytes.length; step++) {
        const [length, maxRecords, restarts] = plan[step % plan.length];
        input.append('a', bytes.subarray(at, at + length));
        at += length;
        if (restarts) input.restart();
        seen.push(...(await input.batch(maxRecords)));
      }
      expect([...seen, ...(await input.batch())]).toEqual(lines.map(([text]) => text));
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 60 });
});

test('a last line with no end arrives once the file has settled', async () => {
  const input = rig();
  input.append('a', 'one\ntw');
  expect([await input.batch(), await input.wait(4000)]).toEqual([['one'], []]);
  input.append('a', 'o');
  expect([await input.batch(), await input.wait(4000), await input.wait(1000)]).toEqual([[], [], ['two']]);
  input.append('a', '\r\nthr');
  expect([await input.batch(), await input.wait(5000), warnings]).toEqual([[], ['thr'], []]);
  input.append('a', 'ee\n');
  expect([await input.batch(), warnings]).toEqual([['ee'], [expect.stringMatching(/a:3 went on/)]]);
});

test('JSON Lines: whole records come at once, parts never, and bad ones are named', async () => {
  const input = rig({ format: 'jsonl' });
  input.append('a', '{"a":1}\n\n{"a":3}\n \n{"a":5}');
  await input.plan();
  const found = (await input.chunks()).flatMap(({ records, origin }) => records.map((r, at) => [r.a, origin(at)]));
  expect(found).toEqual([1, 3, 5].map((line) => [line, `${input.path('a')}:${line}`]));
  input.append('a', '\n{"a":');
  expect([await input.batch(), await input.wait(60_000)]).toEqual([[], []]);
  expect(warnings).toEqual([expect.stringMatching(/a:6 has no line end/)]);
  input.append('a', Buffer.from('3}\noops\n"\xe9"\n4\n', 'latin1'));
  await expect(input.batch()).rejects.toThrow(`${input.path('a')}:7 is not valid JSON`);
  input.letters = [];
  expect(await input.read()).toEqual([{ a: 3 }, 4]);
  expect(input.letters[1].error.message).toMatch(/a:8 is not valid UTF-8/);
});

test('indented JSON is named as the cause', async () => {
  const input = rig({ format: 'jsonl' });
  input.append('a', JSON.stringify([{ a: 1 }], null, 2));
  await expect(input.batch()).rejects.toThrow('a:1 is not valid JSONL: it starts a JSON document that spans lines');
});

test('a wrong encoding can be put right for the replay', async () => {
  const input = rig();
  input.append('a', Buffer.from('caf\xe9\n', 'latin1'));
  await expect(input.batch()).rejects.toThrow('a:1 is not valid UTF-8');
  input.restart({ encoding: 'windows-1252' });
  expect(await input.read()).toEqual(['café']);
});

test('gzip is read once it is whole, and named if it never is', async () => {
  const input = rig();
  const bytes = gzipSync('a\nb');
  input.append('a.gz', bytes.subarray(0, 15));
  expect(await input.batch()).toEqual([]);
  input.append('a.gz', bytes.subarray(15));
  expect(await input.batch()).toEqual(['a', 'b']);
  input.append('b.gz', bytes.subarray(0, 15));
  await input.batch();
  await expect(input.wait(5000)).rejects.toThrow('b.gz is not a whole gzip file');
});

test.each([
  ['rename', ''],
  ['rename', '*.log'],
  ['copytruncate', ''],
  ['copytruncate', 'app.log'],
])('rotation by %s, reading "%s", loses and repeats nothing', async (how, glob) => {
  const input = rig({}, glob);
  input.append('app.log', 'start\n');
  await input.batch();
  for (let round = 1; round <= 3; round++) {
    const seen = [];
    input.append('app.log', `late ${round}\n`);
    for (let old = round - 1; old > 0; old--) input.rename(`app.log.${old}`, `app.log.${old + 1}`);
    if (how === 'rename') input.rename('app.log', 'app.log.1');
    else fs.copyFileSync(input.path('app.log'), input.path('app.log.1'));
    if (round === 1 && how === 'copytruncate') seen.push(...(await input.batch()));
    fs.writeFileSync(input.path('app.log'), `new ${round}\n`);
    if (round === 2) input.restart();
    seen.push(...(await input.batch()), ...(await input.batch()));
    expect(seen).toEqual([`late ${round}`, `new ${round}`]);
  }
});

function compress(input, from, to, { keep = false } = {}) {
  input.append(to, gzipSync(fs.readFileSync(input.path(from))));
  // Kept in being, so that no new file takes its inode.
  if (!keep) input.rename(from, `.${to}`);
}

test.each([
  ['at once', ''],
  ['at once', '*.log'],
  ['from a copy', ''],
  ['a turn later', ''],
])('a log that is rotated and compressed %s, reading "%s", loses and repeats nothing', async (when, glob) => {
  const input = rig({}, glob);
  input.append('app.log', `${numbered(2000).join('\n')}\n`);
  await input.batch();
  for (let round = 1; round <= 4; round++) {
    input.append('app.log', `late ${round}\n`);
    const first = when === 'a turn later' ? 2 : 1;
    for (let old = round - 1; old >= first; old--) input.rename(`app.log.${old}.gz`, `app.log.${old + 1}.gz`);
    if (first === 2 && round > 1) compress(input, 'app.log.1', 'app.log.2.gz');
    if (when === 'from a copy') compress(input, 'app.log', 'app.log.1.gz', { keep: true });
    else input.rename('app.log', 'app.log.1');
    if (when === 'at once') compress(input, 'app.log.1', 'app.log.1.gz');
    fs.writeFileSync(input.path('app.log'), `new ${round}\n`);
    if (round === 2) input.restart();
    expect([...(await input.batch()), ...(await input.wait(6000))]).toEqual([`late ${round}`, `new ${round}`]);
  }
});

test('a compressed copy is new only if its original stays, and serves a replay if not', async () => {
  const input = rig();
  for (const name of ['kept', 'moved']) input.append(name, `${name}\n`);
  await input.batch();
  for (const name of ['kept', 'moved']) compress(input, name, `${name}.gz`, { keep: true });
  expect(await input.batch()).toEqual([]);
  fs.rmSync(input.path('moved'));
  expect(await input.read()).toEqual(['kept', 'moved']);
  expect([await input.batch(), await input.wait(6000), await input.wait(6000)]).toEqual([[], ['kept'], []]);
});

test('a change in the middle of a large file that grows is reported, across a restart too', async () => {
  const input = rig();
  input.append('a', `\ufeff${numbered(300_000).join('\r\n')}\r`);
  await input.plan();
  input.append('a', '\nmore\n');
  expect(await input.batch()).toEqual(['more']);
  for (let batch = 0; batch < 3; batch++) await input.wait(60_000);
  expect(warnings).toEqual([]);
  const file = fs.openSync(input.path('a'), 'r+');
  fs.writeSync(file, '#', 3_000_000);
  fs.closeSync(file);
  input.append('a', 'last\n');
  expect(await input.batch()).toEqual(['last']);
  input.restart();
  for (let batch = 0; batch < 5; batch++) await input.wait(60_000);
  expect(warnings).toEqual([expect.stringMatching(/a was changed within the 300002 lines/)]);
});

test('a shrunk or rewritten file is reported, and a reused name is a new file', async () => {
  const input = rig();
  input.append('a', 'one\ntwo\n');
  await input.batch();
  fs.writeFileSync(input.path('a'), 'x\n');
  expect(await input.batch()).toEqual(['x']);
  fs.writeFileSync(input.path('a'), 'y\nz\n');
  expect(await input.batch()).toEqual(['y', 'z']);
  expect(warnings).toEqual([expect.stringMatching(/a has shrunk/), expect.stringMatching(/a was rewritten/)]);
  // The old file stays in being, so that the new one cannot take its inode within one tick of the file system's clock.
  input.rename('a', '../old');
  await input.batch();
  input.restart();
  input.append('a', 'y\nz\n');
  fs.utimesSync(input.path('a'), 5, 5);
  expect([await input.batch(), await input.batch()]).toEqual([['y', 'z'], []]);
});

test('a replay reads the planned bytes, or fails', async () => {
  const input = rig();
  input.append('a', 'one\n');
  await input.plan();
  input.append('a', 'two\n');
  input.rename('a', 'moved');
  input.restart();
  expect(await input.read()).toEqual(['one']);
  fs.rmSync(input.path('moved'));
  await expect(input.read()).rejects.toThrow(`${input.path('a')} is gone`);
  input.append('a', 'uno\n');
  await expect(input.read()).rejects.toThrow('has changed');
  input.restart({ onLostInput: 'skip' });
  expect([await input.read(), await input.batch()]).toEqual([[], ['uno']]);
});

test('a large folder: idle looks are few, an outage repeats nothing, and deleted files are forgotten', async () => {
  const input = rig();
  const names = numbered(1500);
  for (const name of names) input.append(name, 'x\n');
  expect(await input.batch()).toHaveLength(1500);
  const looks = vi.spyOn(FileView, 'at');
  await input.batch();
  expect(looks.mock.calls.length).toBeLessThan(300);

  input.rename('', '../away');
  await input.batch();
  fs.mkdirSync(input.path(''));
  for (let hour = 0; hour < 3; hour++) await input.wait(3_600_000);
  input.rename('../away', '');
  expect([await input.batch(), await input.batch()]).toEqual([[], []]);

  for (const name of names) input.rename(name, `new ${name}`);
  expect([await input.batch(), await input.batch()]).toEqual([[], []]);
  for (const name of names.slice(1)) fs.rmSync(input.path(`new ${name}`));
  for (let batch = 0; batch < 4; batch++) await input.batch();
  expect(input.ledger.size).toBe(1002);
  await input.wait(601_000);
  expect(input.ledger.size).toBe(2);
});

test('globs find folders that come later, and stay out of cycles', async () => {
  const input = rig({}, '**/*.{log,txt}');
  expect([await input.batch(), warnings]).toEqual([[], [expect.stringMatching(/Nothing is at/)]]);
  for (const name of ['a.log', 'x/y/b.txt', 'x/c.csv', '_x/d.log']) input.append(name, `${name}\n`);
  fs.symlinkSync(input.path(''), input.path('x/loop'));
  expect([await input.batch(), await input.batch()]).toEqual([['a.log', 'x/y/b.txt'], []]);
});

test('bad options and endless lines are refused', async () => {
  expect(() => fileSource('x', { maxFilePerBatch: 1 })).toThrow("Did you mean 'maxFilesPerBatch'");
  expect(() => fileSource('x', { format: 'json' })).toThrow("'text' or 'jsonl'");
  const input = rig();
  input.append('a', `ok\n${'x'.repeat(2 << 20)}`);
  await expect(input.batch()).rejects.toThrow('a:2 is longer than the limit');
});

test.each([
  ['a folder', 'old', 'new'],
  ['a glob', 'old/*.log', 'new/*.log'],
  ['one file', 'old/a.log', 'new/a.log'],
])('%s that has moved to another disk goes on, with its unfinished batch', async (_, before, after) => {
  const input = rig({}, before);
  input.append('old/a.log', 'one\n');
  expect(await input.batch()).toEqual(['one']);
  input.append('old/a.log', 'two\n');
  await input.plan();
  input.restart({}, undefined, after);
  expect(await input.read()).toEqual(['two']);
  input.append('new/a.log', 'one\ntwo\nthree\n');
  fs.rmSync(input.path('old'), { recursive: true });
  input.restart({}, undefined, after);
  expect([await input.read(), await input.batch(), await input.batch()]).toEqual([['two'], ['three'], []]);
});
