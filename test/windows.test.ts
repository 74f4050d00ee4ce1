import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Context, StreamingContext } from 'millrace';
import { runBatches } from 'millrace/testing';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { runMillrace, tempDir, until } from './harness.js';

let context;
beforeAll(() => {
  context = new Context({ master: 'local[2]', conf: { 'log.level': 'error' } });
});
afterAll(() => context.stop());

const add = (a, b) => a + b;
const subtract = (a, b) => a - b;

it.each([
  ['without an inverse', undefined],
  ['with an inverse', subtract],
])('reduces a long window %s in work that does not grow with its length', async (_, inverse) => {
  const callsFor = async (length) => {
    const calls = context.accumulator(0);
    const counted = (a, b) => {
      calls.add(1);
      return a + b;
    };
    const batches = Array.from({ length: 80 }, () => Array.from({ length: 4 }, () => ['key', 1]));
    const output = await runBatches(
      batches,
      (pairs) => pairs.reduceByKeyAndWindow(counted, length, '1s', { inverse }),
      { context },
    );
    expect(output).toEqual(batches.map((_, n) => [['key', 4 * Math.min(n + 1, length / 1000)]]));
    return calls.value;
  };
  expect(await callsFor(64_000)).toBeLessThan(1.5 * (await callsFor(6000)));
});

it('emits every window that holds data after downtime, keeps the alignment, and then skips to the present', async () => {
  const checkpoint = tempDir();
  const build = (stream) =>
    stream.window('6s', '3s').transform((rdd, time) =>
      rdd
        .coalesce(1)
        .glom()
        .map((all) => [time, all]),
    );
  const first = await runBatches([['a'], ['b'], ['c'], ['d']], build, { context, checkpoint, startTime: 1500 });
  expect(first.flat()).toEqual([[4000, ['a', 'b', 'c']]]);
  const second = await runBatches([['e']], build, { context, checkpoint, startTime: 86_400_000, batches: 5 });
  expect(second.flat()).toEqual([
    [7000, ['a', 'b', 'c', 'd']],
    [10_000, ['d']],
    [86_401_000, ['e']],
  ]);
});

it('keeps only the files that a window needs, which inspect can verify, and refuses another length', async () => {
  const checkpoint = tempDir();
  const batches = Array.from({ length: 40 }, (_, n) => [n]);
  await runBatches(batches, (stream) => stream.window('3s'), { context, checkpoint });
  expect(readdirSync(join(checkpoint, 'state/window')).length).toBeLessThanOrEqual(5);
  expect(readdirSync(join(checkpoint, 'wal/queueStream')).length).toBeLessThanOrEqual(2);
  const { stdout } = await runMillrace(['checkpoint', 'inspect', checkpoint, '--json']);
  expect(JSON.parse(stdout)).toMatchObject({ operators: [{ name: 'window', files: 3 }], problems: [] });
  await expect(runBatches([[1]], (stream) => stream.window('4s'), { context, checkpoint })).rejects.toThrow(
    "'window' was window(3s every 1s, in batches of 1s), and is now window(4s every 1s",
  );
});

it('runs a failed batch again with its own item of the queue, and adds it to the window once', async () => {
  const checkpoint = tempDir();
  const build = (stream) => stream.reduceByWindow(add, '3s', '1s', { inverse: subtract });
  const failing = (stream) => build(stream).map((sum) => (sum > 1 ? JSON.parse('{') : sum));
  await expect(runBatches([[1], [10]], failing, { context, checkpoint })).rejects.toThrow('Batch 1 failed');
  expect(await runBatches([[100]], build, { context, checkpoint, batches: 4 })).toEqual([[11], [111], [110], [100]]);
});

it('makes a window again from its input when executors die and there is no checkpoint', async () => {
  const conf = { 'log.level': 'error' };
  const ssc = new StreamingContext({
    master: 'local-cluster[2,1,256]',
    batchInterval: '200ms',
    conf: { ...conf, 'streaming.maxLateBatches': 1000 },
  });
  onTestFinished(() => ssc.stop());
  const sums = [];
  const pids = () =>
    ssc.context
      .parallelize([1, 2])
      .map(() => process.pid)
      .collect();
  const totals = ssc.queueStream(Array.from({ length: 8 }, (_, n) => [2 ** n])).reduceByWindow(add, '1s');
  totals.foreachRDD(async (rdd, { id }) => {
    if (id === 5) for (const pid of new Set(await pids())) process.kill(pid, 'SIGKILL');
    sums.push(...(await rdd.collect()));
    if (id === 7) await ssc.stop();
  });
  await ssc.start();
  await ssc.awaitTermination();
  expect(sums).toEqual([1, 3, 7, 15, 31, 62, 124, 248]);
});

it('slices what is remembered, state included, and says when it is not', async () => {
  const sliced = (back) => (stream, ssc) => {
    const totals = stream.updateStateByKey((more, total = 0) => more.reduce(add, total)).checkpoint('1s');
    ssc.remember('3s');
    return totals.transform((rdd, time) => ssc.context.union([...totals.slice(time - back, time - 1), rdd]).values());
  };
  const ones = Array.from({ length: 8 }, () => [['key', 1]]);
  expect((await runBatches(ones, sliced(3000), { context })).slice(-2)).toEqual([
    [4, 5, 6, 7],
    [5, 6, 7, 8],
  ]);
  await expect(runBatches(ones, sliced(4000), { context })).rejects.toThrow('only 3s are remembered');
});

it('computes a persisted stream once for two outputs, saves it, and tells listeners of each step', async () => {
  const dir = tempDir();
  const calls = context.accumulator(0);
  const events = [];
  const listener = new Proxy(
    {},
    { get: (_, event) => (info) => events.push([event, info.name].filter(Boolean).join(' ')) },
  );
  const build = (stream, ssc) => {
    ssc.addStreamingListener(listener);
    const upper = stream.mapAsync(async (word) => {
      calls.add(1);
      return word.toUpperCase();
    });
    upper.cache().saveAsTextFiles(join(dir, 'words'), 'txt');
    return upper;
  };
  expect(await runBatches([['a', 'b']], build, { context })).toEqual([['A', 'B']]);
  expect(calls.value).toBe(2);
  expect(readFileSync(join(dir, 'words-1000.txt/part-00001'), 'utf8')).toBe('B\n');
  const output = (name) => [`onOutputOperationStarted ${name}`, `onOutputOperationCompleted ${name}`];
  const outputs = ['saveAsTextFiles', 'foreachRDD', 'foreachRDD'].flatMap(output);
  expect(events).toEqual(['onStreamingStarted', 'onBatchSubmitted', 'onBatchStarted', ...outputs, 'onBatchCompleted']);
});

it('reads with textFileStream only the files that came after its first start, downtime included', async () => {
  const [input, checkpoint] = [tempDir({ 'old.txt': 'old\nand unended' }), tempDir()];
  const readOne = async (afterStart) => {
    const ssc = new StreamingContext({ context, batchInterval: '20ms' }).checkpoint(checkpoint);
    const lines = [];
    ssc.textFileStream(input).foreachRDD(async (rdd) => lines.push(...(await rdd.collect())));
    await ssc.start();
    afterStart();
    await until(() => lines.length > 0);
    await ssc.stop({ graceful: true });
    return lines;
  };
  expect(await readOne(() => writeFileSync(join(input, 'new.txt'), 'new\n'))).toEqual(['new']);
  writeFileSync(join(input, 'while-down.txt'), 'while down\n');
  expect(await readOne(() => {})).toEqual(['while down']);
});

it.each([
  [(stream) => stream.window('1500ms'), 'the length, 1500ms, must be a multiple of 1s'],
  [(stream) => stream.window('4s', '2s').window('4s', '1s'), 'the slide, 1s, must be a multiple of 2s'],
  [(stream) => stream.reduceByKeyAndWindow(add, '2s', { inverse: subtract }), 'the slide must be a duration'],
  [(stream) => stream.union(stream.window('2s', '2s')), 'needs streams with the same slide, not 1s and 2s'],
  [(stream, ssc) => stream.join(ssc.context.parallelize([])), 'join needs DStreams of one streaming context'],
  [(stream) => stream.repartition(0), 'must be a whole number'],
  [(stream) => stream.transform(() => [1]), "transform's function must return an RDD"],
])('refuses %s', async (build, message) => {
  await expect(runBatches([[1]], build, { context })).rejects.toThrow(message);
});

it('runs batches in a submitted program, with a context of its own', async () => {
  const job = `
    import { runBatches } from 'millrace/testing';
    console.log(JSON.stringify(await runBatches([[1], [2], [3]], (stream) => stream.window('2s'), { batches: 4 })));`;
  const { stdout, stderr } = await runMillrace(['submit', join(tempDir({ 'job.ts': job }), 'job.ts')]);
  expect(stdout, stderr).toBe('[[1],[1,2],[2,3],[3]]\n');
});
