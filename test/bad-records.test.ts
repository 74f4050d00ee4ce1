import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Context, fileSink, fileSource, memorySink, Receiver, StreamingContext } from 'millrace';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { runMillrace, tempDir, until } from './harness.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);
const failOn = (bad) => (record) => {
  if (record === bad) throw new RangeError(`not ${bad}`);
  return record;
};
const published = (dir) =>
  readdirSync(dir)
    .filter((name) => name.startsWith('part-'))
    .flatMap((name) => readFileSync(join(dir, name), 'utf8').trim().split('\n'))
    .map((line) => JSON.parse(line));

/** A source whose first batch has these partitions. */
const once = (...partitions) => ({
  kind: 'once',
  open: () => ({ advance: async (start) => (start ? undefined : { offset: 1 }), splits: async () => partitions }),
  read: (records) => [{ records }],
});

let context;
beforeAll(() => {
  const conf = { 'log.level': 'error', 'task.maxFailures': 2, 'streaming.deadLetters.maxRecords': 20 };
  context = new Context({ master: 'local[2]', conf: { ...conf, 'streaming.deadLetters.maxSize': '100k' } });
});
afterAll(() => context.stop());

/** Runs until a batch has had input. Resolves to the count of dead letters that the listeners heard. */
async function runStream(declare) {
  const ssc = new StreamingContext({ context, batchInterval: 20 });
  const batches = [];
  declare(ssc);
  ssc.addStreamingListener({ onBatchCompleted: (info) => batches.push(info) });
  await ssc.start();
  const hadInput = ({ recordsBySource }) => Object.values(recordsBySource)[0] !== 0;
  await Promise.race([ssc.awaitTermination(), until(() => ssc.getState() === 'stopped' || batches.some(hadInput))]);
  await ssc.stop();
  await ssc.awaitTermination();
  return batches.reduce((total, { numDeadLetters }) => total + numDeadLetters, 0);
}

it('names the operator and the line, through filters, flatMaps, unions and mapAsync', async () => {
  const file = join(tempDir({ 'a.txt': `${range(20_000).join('\n')}\n` }), 'a.txt');
  const lines = context.textFile(file, 2);
  const chain = lines
    .filter((line) => Number(line) % 3 !== 1)
    .flatMap((line) => [`-${line}`, line])
    .mapAsync(async (line) => line);
  await expect(chain.map(failOn('18000')).count()).rejects.toThrow(`In map, on the record at ${file}:18001.`);
  await expect(chain.union(lines).mapAsync(failOn('-9')).count()).rejects.toThrow(
    `In mapAsync, on the record at ${file}:10.`,
  );
});

it('by default fails the batch, and names a bad line or the place in a block', async () => {
  const dir = tempDir({ 'a.jsonl': '1\n{oops\n' });
  await expect(
    runStream((ssc) => ssc.stream(fileSource(dir, { format: 'jsonl' })).writeTo(memorySink())),
  ).rejects.toThrow(`${join(dir, 'a.jsonl')}:2 is not valid JSON`);
  class Letters extends Receiver {
    async onStart() {
      await this.store(['a', 'b', 'c']);
    }
  }
  await expect(
    runStream((ssc) => ssc.receiverStream(new Letters(), { name: 'letters' }).map(failOn('c')).writeTo(memorySink())),
  ).rejects.toThrow(/In map, on the record at position 3 of block \S+ from letters\./);
});

it('reports each failing record once, despite a retry, two outputs and a partial read', async () => {
  const text = ['1', '2', '{oops', '', '3', '3', '4', '5', '"\xe9"', '6', '7', '8', ''].join('\n');
  const dir = tempDir({ 'in/a.jsonl': Buffer.from(text, 'latin1') });
  const [letters, output] = [memorySink(), memorySink()];
  const count = await runStream((ssc) => {
    const numbers = ssc
      .deadLetters(letters)
      .stream(fileSource(join(dir, 'in'), { format: 'jsonl' }))
      .map(failOn(2))
      .filter(failOn(3))
      .flatMap((n) => [failOn(4)(n)])
      .mapAsync(async (n) => failOn(5)(n))
      .map((n) => [n, n])
      .transform((rdd) => rdd.mapValues(failOn(7)))
      .mapPartitions((pairs) => {
        if (existsSync(join(dir, 'retried'))) return pairs;
        writeFileSync(join(dir, 'retried'), '');
        throw new Error('once');
      });
    numbers.foreachRDD((rdd) => rdd.take(1));
    numbers.reduceByKey((a) => a).writeTo(memorySink());
    numbers.writeTo(output);
  });
  expect(output.records.map(([n]) => n)).toEqual([1, 6, 8]);
  const at = (line) => `${join(dir, 'in', 'a.jsonl')}:${line}`;
  expect(letters.records.map(({ operator, record, origin }) => [operator, record, origin])).toEqual([
    ['fileSource', '{oops', at(3)],
    ['fileSource', Buffer.from('"\xe9"', 'latin1'), at(9)],
    ['map', 2, at(2)],
    ['filter', 3, at(5)],
    ['filter', 3, at(6)],
    ['flatMap', 4, at(7)],
    ['mapAsync', 5, at(8)],
    ['mapValues', [7, 7], at(11)],
  ]);
  expect(letters.records[2]).toMatchObject({
    error: { name: 'RangeError', message: 'not 2' },
    batchId: letters.batches[0].id,
  });
  expect(count).toBe(8);
});

it('describes a record that cannot be stored, and undoes a failed call of mapWithState', async () => {
  const dir = tempDir();
  const totals = memorySink();
  await runStream((ssc) => {
    const numbers = ssc
      .checkpoint(join(dir, 'checkpoint'))
      .deadLetters(fileSink(join(dir, 'dead'), { format: 'jsonl' }))
      .stream(once([1, 10, 100]));
    numbers
      .map((n) => (n === 1 ? { at: new Date('never') } : n === 10 ? { at: Symbol('now') } : { at: new Date(0) }))
      .map(({ at }) => at.toISOString())
      .writeTo(memorySink());
    numbers
      .map((n) => ['key', n])
      .mapWithState((_, n, state) => {
        state.update((state.getOption() ?? 0) + n);
        failOn(10)(n);
        return state.get();
      })
      .writeTo(totals);
  });
  expect(totals.records).toEqual([1, 101]);
  const records = published(join(dir, 'dead')).map(({ record }) => record);
  expect(records).toEqual(['{ at: Invalid Date }', '{ at: Symbol(now) }', ['key', 10]]);
});

const always = () => {
  throw new Error('down');
};
const pushing = (_, n, state) => {
  const list = state.getOption() ?? [];
  state.update(list);
  list.push(n);
  failOn(2)(n);
};

it.each([
  ['an error of the engine', [[1]], (s) => s.flatMap((n) => n + 1), 'must return an array'],
  ['state that may have changed in place', [[1, 2]], (s) => s.map((n) => [0, n]).mapWithState(pushing), 'in place'],
  ['a flood in one task', [range(21)], (s) => s.map(always), 'More than 20 records failed'],
  ['a flood over many tasks', [range(11), range(10)], (s) => s.map(always), 'More than 20 records failed'],
  ['too many bytes', [['x'.repeat(200_000)]], (s) => s.map(always), 'bytes of records failed'],
])('fails the batch on %s, and writes nothing', async (_, partitions, build, message) => {
  const sink = memorySink();
  const declare = (ssc) =>
    build(
      ssc
        .checkpoint(tempDir())
        .deadLetters(sink)
        .stream(once(...partitions)),
    ).writeTo(sink);
  await expect(runStream(declare)).rejects.toThrow(message);
  expect(sink.records).toEqual([]);
});

it('keeps dead letters, named accumulators and broadcasts exact when the driver is killed', async () => {
  const program = `
    import { subscribe } from 'node:diagnostics_channel';
    import { StreamingContext, fileSink } from 'millrace';
    const [dir, killStep, killBatch] = process.argv.slice(2);
    subscribe('millrace:commit-step', ({ step, batchId }) => {
      if (step === killStep && batchId === Number(killBatch)) process.kill(process.pid, 'SIGKILL');
    });
    const ssc = new StreamingContext({ batchInterval: 10 }).checkpoint(dir + '/checkpoint');
    const sum = ssc.context.accumulator(0, { name: 'sum' });
    const divisor = ssc.context.broadcast(5);
    let late;
    const numbers = ssc.deadLetters(fileSink(dir + '/dead', { format: 'jsonl' })).stream({
      kind: 'numbers',
      open: () => ({ advance: async (start = 0) => (start < 50 ? { offset: start + 10 } : undefined), splits: async (start = 0) => [start, start + 5] }),
      read: (start) => [{ records: [0, 1, 2, 3, 4].map((n) => start + n) }],
    });
    numbers
      .map((n) => { sum.add(n); if (n % divisor.value === 0) throw new Error('no luck'); return n; })
      .writeTo(fileSink(dir + '/out', { format: 'jsonl' }));
    numbers.foreachRDD((_, { id }) => {
      late ??= ssc.context.accumulator([], (all, more) => [...all, ...more], { name: 'ids' });
      late.add([id]);
      if (id === 5) void ssc.stop();
    });
    await ssc.start();
    await ssc.awaitTermination();
    console.log(JSON.stringify([sum.value, late.value]));`;
  const dir = tempDir({ 'app.js': program });
  const submit = (...kill) => runMillrace(['submit', '--master', 'local[1]', join(dir, 'app.js'), dir, ...kill]);
  // After the output and before its dead letters; then after both and before the commit.
  expect((await submit('outputWritten', '1')).code).toBe('SIGKILL');
  expect((await submit('ran', '3')).code).toBe('SIGKILL');
  const { stdout, stderr } = await submit();
  expect(stdout, stderr).toBe(`${JSON.stringify([(49 * 50) / 2, range(6)])}\n`);
  expect(published(join(dir, 'out'))).toEqual(range(50).filter((n) => n % 5 !== 0));
  expect(published(join(dir, 'dead')).map(({ record, batchId }) => [record, batchId])).toEqual(
    range(10).map((n) => [5 * n, Math.floor(n / 2)]),
  );
});
