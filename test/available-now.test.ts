// The sources' side of the trigger 'availableNow' and of processAllAvailable, through real queries.
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { Context, fileSource, memorySink, rateSource } from 'millrace';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { tempDir, until } from './harness.js';

let context;
beforeAll(() => {
  context = new Context({ master: 'local[2]', conf: { 'log.level': 'error' } });
});
afterAll(() => context.stop());

async function runOnce(source, checkpoint, meanwhile = () => {}) {
  const sink = memorySink();
  const query = await context.readStream(source).writeStream(sink, { trigger: 'availableNow', checkpoint });
  meanwhile();
  await query.awaitTermination();
  return sink.records;
}

test('each run over a folder takes what has come since the last one', async () => {
  const [dir, checkpoint] = [tempDir({ a: '1\n', b: '2\n3' }), tempDir()];
  const source = fileSource(dir, { maxFilesPerBatch: 1 });
  expect(await runOnce(source, checkpoint, () => appendFileSync(join(dir, 'a'), '4\n'))).toEqual(['1', '2', '3']);
  appendFileSync(join(dir, 'c'), '5');
  expect(await runOnce(source, checkpoint)).toEqual(['4', '5']);
  expect(await runOnce(source, checkpoint)).toEqual([]);
});

test('a rate source gives the records that were due at the start', async () => {
  const [source, checkpoint] = [rateSource({ rowsPerSecond: 1000 }), tempDir()];
  const first = await runOnce(source, checkpoint);
  const beforeMs = await until(() => Date.now() > first[0].timestamp + 20 && Date.now());
  let startedMs;
  const second = await runOnce(source, checkpoint, () => {
    startedMs = Date.now();
  });
  expect(first).toHaveLength(1);
  expect(second.map(({ value }) => value)).toEqual(second.map((_, at) => at + 1));
  expect(second.at(-1).timestamp).toBeGreaterThanOrEqual(beforeMs);
  expect(second.at(-1).timestamp).toBeLessThanOrEqual(startedMs);
});

test('processAllAvailable waits for every file, and for a last line with no end', async () => {
  const dir = tempDir(Object.fromEntries(Array.from({ length: 500 }, (_, n) => [1000 + n, 'old\n'])));
  const sink = memorySink();
  const query = await context.readStream(fileSource(dir, { settleTime: '200ms' })).writeStream(sink);
  await query.processAllAvailable();
  expect(sink.records).toHaveLength(500);
  for (const name of ['1010', '1200', '1300', 'new']) {
    sink.clear();
    appendFileSync(join(dir, name), name === 'new' ? name : `${name}\n`);
    await query.processAllAvailable();
    expect(sink.records).toEqual([name]);
  }
  await query.stop();
});
