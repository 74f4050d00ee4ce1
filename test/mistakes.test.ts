// What a first program gets wrong. `submit` checks no types, so each mistake must be refused or pointed out as it runs.
import { Context, fileSink, fileSource, memorySink, StreamingContext } from 'millrace';
import { runBatches, runQuery } from 'millrace/testing';
import { afterAll, beforeAll, expect, it, onTestFinished, vi } from 'vitest';
import { startCluster } from './cluster-harness.js';
import { runMillrace, tempDir } from './harness.js';

const add = (a, b) => a + b;

let context;
beforeAll(() => {
  context = new Context({ master: 'local[2]', conf: { 'log.level': 'error', 'task.maxFailures': 1 } });
});
afterAll(() => context.stop());

it.each([
  [() => new Context({ appName: 'a' }), "Context has no option 'appName'"],
  [() => new StreamingContext({ batchIntervall: '1s' }), "Did you mean 'batchInterval'?"],
  [() => new StreamingContext({ batchInterval: '1s', checkpoint: 'here' }), "no option 'checkpoint'"],
  [(_, ssc) => ssc.stop(true, true), 'stop takes its options as an object'],
  [(_, ssc) => ssc.stop({ gracefully: true }), "Did you mean 'graceful'?"],
  [(_, ssc) => ssc.textFileStream('in', { format: 'jsonl' }), "no option 'format'"],
  [(_, ssc) => ssc.queueStream([], { oneAtTime: false }), "Did you mean 'oneAtATime'?"],
  [(pairs) => pairs.reduceByKey(add, { partition: 3 }), "Did you mean 'partitions'?"],
  [(pairs) => pairs.mapAsync(add, { concurency: 3 }), "Did you mean 'concurrency'?"],
  [(pairs) => pairs.mapWithState(add, { timeOut: '1m' }), "Did you mean 'timeout'?"],
  [(pairs) => pairs.updateStateByKey(add, { timeout: '1m' }), "updateStateByKey has no option 'timeout'"],
  [(pairs) => pairs.reduceByKeyAndWindow(add, '2s', '1s', { invers: add }), "Did you mean 'inverse'?"],
  [
    (pairs) => pairs.groupByKeyAndWindow('2s', '1s', { name: 'kept' }).window('2s', '1s', { nam: 'a' }),
    "no option 'nam'",
  ],
  [(pairs) => pairs.mapPartitions(add, true), 'such as { preservesPartitioning: true }'],
  [() => context.parallelize([1]).sortBy(add, { descending: true }), "Did you mean 'ascending'?"],
  [() => runBatches([1, 2], (stream) => stream), 'an array of records for each batch'],
  [() => runQuery([[1]], (rows) => rows, { outputmode: 'update' }), "Did you mean 'outputMode'?"],
])('refuses %s', async (mistake, explanation) => {
  const ssc = new StreamingContext({ context, batchInterval: '1s' });
  onTestFinished(() => ssc.stop());
  await expect(async () => mistake(ssc.queueStream([]), ssc)).rejects.toThrow(explanation);
});

it('refuses a stream that would read its own output', async () => {
  const dir = tempDir();
  await expect(context.readStream(fileSource(dir)).writeStream(fileSink(`${dir}/`))).rejects.toThrow('its own output');
});

it('refuses fake timers, under which a test would hang', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  await expect(runBatches([[1]], (stream) => stream, { context })).rejects.toThrow('under fake timers');
});

it('commits no batch before the actions that foreachRDD did not await, and fails it if one fails', async () => {
  const seen = [];
  const ssc = new StreamingContext({ context, batchInterval: 10 });
  onTestFinished(() => ssc.stop());
  ssc.queueStream([[1], [2]]).foreachRDD((rdd, { id }) => {
    const inverses = rdd.map((n) => 1n / BigInt(2 - n));
    inverses
      .collect()
      .then(() => inverses.take(1))
      .then(
        () => seen.push(`wrote ${id}`),
        () => {},
      );
  });
  ssc.addStreamingListener({ onBatchCompleted: ({ batchId }) => seen.push(`committed ${batchId}`) });
  await ssc.start();
  await expect(ssc.awaitTerminationOrTimeout('20s')).rejects.toMatchObject({
    message: expect.stringContaining('Batch 1 failed: RangeError: Division by zero'),
    hint: expect.stringContaining('deadLetters'),
  });
  expect(seen).toEqual(['wrote 0', 'committed 0']);
});

it("sets aside only the rows that make a group's function throw, with its state as if they had never come", async () => {
  const row = (key, n) => ({ key, n });
  const batches = [
    [row('a', 1), row('b', 2)],
    [row('a', 3), row('a', -1), row('b', -2), row('a', 4), row('a', 5), row('a', -3), row('c', -4), row('a', 6)],
    [row('a', 7), row('b', 8), row('c', 9)],
  ];
  const deadLetters = memorySink();
  const output = await runQuery(
    batches,
    (rows) =>
      rows
        .groupBy(({ key }) => key)
        .flatMapGroupsWithState((key, group, state) => {
          const list = state.getOption() ?? [];
          for (const each of group) {
            // It changes both its row and its state before it finds the fault.
            each.n *= 10;
            list.push(each.n);
            if (each.n < 0) throw new RangeError('negative');
          }
          state.update(list);
          return [`${key}:${list.toSorted().join()}`];
        }),
    { context, deadLetters },
  );
  expect(output.map((rows) => rows.toSorted())).toEqual([
    ['a:10', 'b:20'],
    ['a:10,30,40,50,60'],
    ['a:10,30,40,50,60,70', 'b:20,80', 'c:90'],
  ]);
  expect(deadLetters.records.map(({ record }) => record.n).toSorted()).toEqual([-1, -2, -3, -4]);
  expect(deadLetters.records[0]).toMatchObject({ operator: 'flatMapGroupsWithState', error: { message: 'negative' } });
});

it('warns, once each, of what would go wrong without a word', async () => {
  const cwd = tempDir({
    'job.ts': `
      import { Context, fileSource, memorySink, StreamingContext } from 'millrace';
      import { runQuery } from 'millrace/testing';
      const context = new Context();
      const stamped = (times) => times.withWatermark((time) => time, 0);
      await runQuery([[1797750000], [1797750001]], stamped, { context });
      await runQuery([[1797750000e6]], stamped, { context });
      await runQuery([[9000], [], [1000, 2000], [3000]], (times) => stamped(times).dropDuplicates(), { context });
      await runQuery([['{'], ['}']], (texts) => texts.map(JSON.parse), { context, deadLetters: memorySink() });
      await runQuery([[1797750000e3]], (times) => stamped(times).groupBy().flatMapGroupsWithState(() => []).dropDuplicates(), { context });
      new Context().readStream(fileSource('in'));
      new StreamingContext({ context, batchInterval: '1s' }).queueStream([]).print();`,
  });
  const { code, stderr } = await runMillrace(
    ['submit', '--master', 'local[1]', '--conf', 'log.level=warn', '--conf', 'ui.enabled=false', 'job.ts'],
    { cwd },
  );
  expect(
    stderr
      .trim()
      .split('\n')
      .map((line) => JSON.parse(line).msg),
  ).toEqual(
    [
      /^The event time 1797750000 is 1970-01-21.* multiply it by 1000/,
      /^The event time 1797750000000000 is .* divide it by 1000/,
      /^Batch 2 dropped 2 late rows, behind the watermark of 1970-01-01T00:00:09/,
      /^Batch 0 made a dead letter: SyntaxError in map\.$/,
      /^dropDuplicates will remember every key for good/,
      /^A stream was read, and no query was started/,
      /^The streaming context was never started/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  expect(code).toBe(0);
});

it('refuses, in cluster mode, the paths that would go with the attempt', async () => {
  const cwd = tempDir({
    'shipped.txt': 'a\n',
    'job.ts': `
      import { resolve } from 'node:path';
      import { consoleSink, fileSink, fileSource, rateSource, StreamingContext } from 'millrace';
      const ssc = new StreamingContext({ batchInterval: '1s', master: 'local[1]' });
      for (const use of [
        () => ssc.checkpoint('state'),
        () => ssc.checkpoint(resolve('.')),
        () => ssc.context.readStream(rateSource()).writeStream(consoleSink(), { checkpoint: './a/b' }),
        () => ssc.context.parallelize([1]).saveAsTextFile('saved'),
        () => fileSink('out'),
        () => fileSource('in'),
        () => fileSource('shipped.txt'),
        () => ssc.checkpoint(process.argv[2]),
      ]) {
        try {
          await use();
          console.log('accepted');
        } catch (error) {
          console.log(error.message.split(' is a relative path')[0]);
        }
      }`,
  });
  const cluster = await startCluster({ workers: 1 });
  const id = await cluster.submitDriver(['--wait', '--files', 'shipped.txt', 'job.ts', cwd], { cwd });
  expect((await cluster.run('logs', [id])).stdout.trim().split('\n')).toEqual([
    "The checkpoint 'state'",
    "The checkpoint '.'",
    "The checkpoint 'a/b'",
    "The output folder 'saved'",
    "The output folder 'out'",
    "The input 'in'",
    'accepted',
    'accepted',
  ]);
});
