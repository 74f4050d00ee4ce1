import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { StreamingContext } from 'millrace';
import { expect, it, onTestFinished } from 'vitest';
import { wordsJob } from './fixtures/protocol/jobs.js';
import { tempDir } from './harness.js';

it('hides from a retry what a failed task changed in place', async () => {
  const job = wordsJob();
  job.addFiles(2);
  const known = Array.from({ length: 41 }, (_, at) => `w${at}`);
  job.addWords([...known, 'poison', ...known]);
  job.addFiles(1);
  await job.expectExact({ throwOn: 'poison' });
  expect(['numbers', 'totals'].filter((name) => existsSync(join(job.dir, `thrown-${name}`)))).toHaveLength(2);
});

it('restores at any parallelism', async () => {
  const job = wordsJob();
  for (const threads of [1, 3, 2]) {
    job.addFiles(3);
    await job.expectExact({ master: `local[${threads}]` });
  }
});

const INTERVAL_MS = 20;

function newContext() {
  const conf = { 'log.level': 'warn', 'streaming.maxLateBatches': 1000 };
  const ssc = new StreamingContext({ batchInterval: INTERVAL_MS, master: 'local[2]', conf });
  onTestFinished(() => ssc.stop());
  return ssc;
}

/** Gives one array a batch, and then nothing. */
const sourceOf = (batches) => ({
  kind: 'arrays',
  open: () => ({
    advance: async (start = 0) => (start < batches.length ? { offset: start + 1 } : undefined),
    splits: async (_, end) => [batches[end - 1]],
  }),
  read: (records) => [{ records }],
});

/** Runs up to batch `last`, and resolves to what is emitted, as "batch key count", with a `!` for a timeout. */
async function countUntil(last, checkpoint, batches, optionsOf) {
  const ssc = newContext().checkpoint(checkpoint);
  const events = [];
  const count = (key, value, state) => {
    if (state.isTimingOut()) return `${key} ${state.get()}!`;
    state.update((state.getOption() ?? 0) + value);
    return `${key} ${state.get()}`;
  };
  ssc
    .stream(sourceOf(batches))
    .map((key) => [key, 1])
    .mapWithState(count, optionsOf(ssc))
    .foreachRDD(async (rdd, { id }) => {
      events.push(...(await rdd.collect()).sort().map((event) => `${id} ${event}`));
      if (id === last) await ssc.stop();
    });
  await ssc.start();
  await ssc.awaitTermination();
  return events;
}

it('times a key out in the first batch after its timeout, across a restart too', async () => {
  const checkpoint = tempDir();
  const batches = [['a', 'b'], [], ['b'], [], ['c'], ['a']];
  const options = (ssc) => ({
    timeout: 3 * INTERVAL_MS,
    initialState: ssc.context.parallelize([
      ['b', 10],
      ['idle', 7],
    ]),
  });
  expect(await countUntil(4, checkpoint, batches, options)).toEqual([
    '0 a 1',
    '0 b 11',
    '2 b 12',
    '4 a 1!',
    '4 c 1',
    '4 idle 7!',
  ]);
  expect(await countUntil(12, checkpoint, batches, options)).toEqual(['5 a 1', '6 b 12!', '8 c 1!', '9 a 1!']);
});

it('applies a timeout that is added later to the keys that exist', async () => {
  const checkpoint = tempDir();
  expect(await countUntil(1, checkpoint, [['a']], () => ({}))).toEqual(['0 a 1']);
  expect(await countUntil(6, checkpoint, [['a']], () => ({ timeout: INTERVAL_MS }))).toEqual(['4 a 1!']);
});

it('starts updateStateByKey from initialState, and deletes a key on undefined', async () => {
  const ssc = newContext().checkpoint(tempDir());
  const states = [];
  const initialState = ssc.context.parallelize([
    ['a', 2],
    ['b', 1],
  ]);
  ssc
    .stream(sourceOf([[['a', 1]], [['c', 5]]]))
    .updateStateByKey((more, left = 0) => left + (more[0] ?? -1) || undefined, { initialState })
    .foreachRDD(async (rdd) => states.push(Object.fromEntries(await rdd.collect())) === 3 && ssc.stop());
  await ssc.start();
  await ssc.awaitTermination();
  expect(states).toEqual([{ a: 3 }, { a: 2, c: 5 }, { a: 1, c: 4 }]);
});

it('refuses state without a checkpoint at the start, and an initialState that is no RDD at once', async () => {
  const ssc = newContext();
  const pairs = ssc.stream(sourceOf([]));
  expect(() => pairs.mapWithState(() => 1, { initialState: [['a', 1]] })).toThrow('initialState must be an RDD');
  pairs.updateStateByKey(() => 1).print();
  await expect(ssc.start()).rejects.toMatchObject({
    code: 'NO_CHECKPOINT',
    message: expect.stringContaining('updateStateByKey'),
  });
});

it('keeps the changelogs of small state few, however quickly the batches come', async () => {
  const checkpoint = tempDir();
  const batches = Array.from({ length: 60 }, () => ['a']);
  expect((await countUntil(59, checkpoint, batches, () => ({ name: 'counts' }))).at(-1)).toBe('59 a 60');
  const files = readdirSync(join(checkpoint, 'state/counts'));
  expect(files.filter((name) => name.endsWith('.changes')).length).toBeLessThanOrEqual(17);
});
