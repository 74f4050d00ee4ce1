import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import {
  consoleSink,
  fileSink,
  fileSource,
  foreachBatchSink,
  memorySink,
  rateSource,
  StreamingContext,
} from 'millrace';
import { expect, onTestFinished, test, vi } from 'vitest';
import { startMillrace, tempDir, until } from './harness.js';

/** Copies `in` to `out`, and sends itself a signal at a step of the sink. Each run's output differs from the others'. */
const PROGRAM = `
import { execSync } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { writeSync } from 'node:fs';
import { StreamingContext, fileSink, fileSource } from 'millrace';
const [step, signal] = process.argv.slice(2);
const pid = process.pid;
let armed = true;
subscribe('millrace:file-sink-step', (event) => {
  if (event.step !== step || !armed) return;
  armed = false;
  writeSync(1, 'signalled ' + pid + '\\n');
  // From outside: after process.kill on itself, a driver could run no batch, fenced or not.
  execSync('kill -s ' + signal.slice(3) + ' ' + pid);
});
const ssc = new StreamingContext({ batchInterval: '50ms' }).checkpoint('cp');
ssc.stream(fileSource('in', { format: 'jsonl' })).map((n) => [n, pid]).reduceByKey((a) => a, { partitions: 3 }).writeTo(fileSink('out', { format: 'jsonl' }));
await ssc.start();
await ssc.awaitTermination();
`;

/** What a recursive reader that looks only at base names finds. */
function linesIn(dir) {
  if (!existsSync(dir)) return [];
  return readdirSync(dir, { recursive: true })
    .filter((name) => !/^[._]/.test(basename(name)))
    .sort()
    .flatMap((name) => readFileSync(join(dir, name), 'utf8').split('\n').slice(0, -1));
}

function job() {
  const dir = tempDir({ 'app.ts': PROGRAM, 'in/.keep': '', 'taken/.keep': '' });
  let fed = 0;
  const seen = () =>
    [...linesIn(join(dir, 'out')), ...linesIn(join(dir, 'taken'))]
      .map((line) => JSON.parse(line)[0])
      .sort((a, b) => a - b);
  const all = () => Array.from({ length: fed }, (_, index) => index);
  return {
    dir,
    start: (...args) => startMillrace(['submit', '--master', 'local[2]', 'app.ts', ...args], { cwd: dir }),
    feed: () => writeFileSync(join(dir, 'in', `${fed}.jsonl`), Array.from({ length: 30 }, () => `${fed++}\n`).join('')),
    /** As a consumer that moves the files away would. */
    consume() {
      for (const name of readdirSync(join(dir, 'out')).filter((name) => name.startsWith('part-'))) {
        renameSync(join(dir, 'out', name), join(dir, 'taken', name));
      }
    },
    expectNoRepeats: () => expect(seen()).toEqual([...new Set(seen())]),
    async expectAll() {
      await until(() => new Set(seen()).size === fed);
      expect(seen()).toEqual(all());
    },
  };
}

test('a kill at each step of the sink loses and repeats nothing', async () => {
  const copy = job();
  for (const step of ['staged', 'manifestCreated', 'epochChecked', 'filePublished']) {
    copy.feed();
    const doomed = copy.start(step, 'SIGKILL');
    await doomed.exited;
    expect(doomed.stdout).toMatch(/signalled/);
    copy.expectNoRepeats();
    copy.consume();
    const next = copy.start();
    // A later batch shows that the replay is over.
    copy.feed();
    await copy.expectAll();
    next.signal('SIGTERM');
    expect(await next.exited).toBe(0);
  }
  expect(readdirSync(join(copy.dir, 'out/_millrace')).length).toBeLessThanOrEqual(4);
});

test.each(['staged', 'epochChecked'])(
  'a driver frozen after the step %s publishes nothing when it wakes',
  async (step) => {
    const copy = job();
    copy.feed();
    const frozen = copy.start(step, 'SIGSTOP');
    await frozen.waitFor(/signalled/);
    const bookkeeping = join(copy.dir, 'out/_millrace');
    const staged = readdirSync(bookkeeping)
      .filter((name) => name.endsWith('.staged'))
      .map((name) => [name, readFileSync(join(bookkeeping, name))]);
    copy.start();
    for (let batch = 0; batch < 5; batch++) {
      await copy.expectAll();
      copy.feed();
    }
    await copy.expectAll();
    await until(() => !readdirSync(bookkeeping).some((name) => name.includes('-000000000000')));
    // Its tasks might have finished only now, after the sweep.
    if (step === 'staged') for (const [name, bytes] of staged) writeFileSync(join(bookkeeping, name), bytes);
    copy.consume();
    frozen.signalGroup('SIGCONT');
    expect(await frozen.exited).toBe(1);
    expect(frozen.stderr).toMatch(/Another driver has taken over/);
    await copy.expectAll();
  },
);

/** Runs streams in this process until `isDone`. */
async function runUntil(checkpoint, build, isDone) {
  const ssc = new StreamingContext({ batchInterval: '20ms', master: 'local[2]' });
  onTestFinished(() => ssc.stop().catch(() => {}));
  if (checkpoint) ssc.checkpoint(checkpoint);
  build(ssc);
  await ssc.start();
  await Promise.race([until(isDone), ssc.awaitTermination()]);
  await ssc.stop({ graceful: true });
}

test('output that a checkpoint does not know of is never skipped or overwritten', async () => {
  const dir = tempDir({ 'in/1': 'a\n' });
  const at = (name) => join(dir, name);
  const copy = (checkpoint, count, options) =>
    runUntil(
      checkpoint && at(checkpoint),
      (ssc) => ssc.stream(fileSource(at('in'))).writeTo(fileSink(at('out'), options)),
      () => linesIn(at('out')).length >= count,
    );
  await copy('cp', 1);
  cpSync(at('cp'), at('backup'), { recursive: true });
  writeFileSync(at('in/2'), 'b\n');
  await copy('cp', 2);
  expect(readdirSync(at('out')).filter((name) => name !== '_millrace')).toHaveLength(2);

  await expect(copy('new', 2)).rejects.toThrow(/holds output of another run.*this checkpoint is new/);
  await expect(copy('backup', 2)).rejects.toThrow('may be an older copy');
  await copy('backup', 3, { append: true });
  await copy('new', 5, { append: true });
  await copy(undefined, 7);
  expect(linesIn(at('out')).join('')).toBe('abbabab');

  rmSync(at('out'), { recursive: true });
  mkdirSync(at('out'));
  const twice = (ssc) => {
    const lines = ssc.stream(fileSource(at('in')));
    lines.writeTo(fileSink(at('out')));
    lines.writeTo(fileSink(`${at('out')}/`));
  };
  await expect(runUntil(undefined, twice, () => true)).rejects.toThrow('Two sinks');
});

test('a checkpoint may lie in the output folder only under a hidden name', async () => {
  const copy = async (checkpoint) => {
    const dir = tempDir({ 'in/1': 'a\n' });
    const out = join(dir, 'out');
    const parts = () => (existsSync(out) ? readdirSync(out).filter((name) => name.startsWith('part-')) : []);
    await runUntil(
      join(dir, checkpoint),
      (ssc) => ssc.stream(fileSource(join(dir, 'in'))).writeTo(fileSink(out)),
      () => parts().length > 0,
    );
    return parts().map((name) => readFileSync(join(out, name), 'utf8'));
  };
  for (const checkpoint of ['out', 'out/checkpoint', 'out/a_b/c.d'])
    await expect(copy(checkpoint), checkpoint).rejects.toThrow('would pass for output');
  for (const checkpoint of ['out/_checkpoint', 'out/.state/job', 'out-checkpoint'])
    expect(await copy(checkpoint), checkpoint).toEqual(['a\n']);
});

test('CSV goes from source to sink and back, with the same columns in every file and run', async () => {
  const dir = tempDir({ 'in/1.csv': 'Report\r\nn;__proto__\r\n1;=A1\r\nragged\r\n2;"x\r\ny"\r\n' });
  const at = (name) => join(dir, name);
  const letters = memorySink();
  const texts = () =>
    readdirSync(at('out'))
      .filter((name) => name.endsWith('.csv.gz'))
      .map((name) => gunzipSync(readFileSync(join(at('out'), name))).toString());
  const rows = () => texts().flatMap((text) => text.match(/^-\d/gm));
  const copy = (ssc) => {
    ssc.deadLetters(letters);
    ssc
      .stream(fileSource(at('in'), { format: 'csv' }))
      .repartition(2)
      .map((row) => ({ ...row, n: -Number(row.n) }))
      .writeTo(fileSink(at('out'), { format: 'csv', compression: 'gzip' }));
  };
  await runUntil(at('cp'), copy, () => rows().length === 2);
  expect(letters.records).toMatchObject([{ record: 'ragged', origin: `${at('in/1.csv')}:4` }]);
  writeFileSync(at('in/2.csv'), '__proto__,n\nz,3\n');
  await runUntil(at('cp'), copy, () => rows().length === 3);
  expect(new Set(texts().map((text) => text.split('\n')[0]))).toEqual(new Set(['n,__proto__']));
  expect(texts().join('')).toContain(`-1,"'=A1"\n`);

  const back = memorySink();
  const readBack = (ssc) => ssc.stream(fileSource(at('out'), { format: 'csv' })).writeTo(back);
  await runUntil(undefined, readBack, () => back.records.length === 3);
  expect(back.records.map((row) => Object.values(row).join()).sort()).toEqual(['-1,=A1', '-2,x\ny', '-3,z']);

  writeFileSync(at('in/3.csv'), 'n,extra\n4,e\n');
  let isOver = false;
  await expect(runUntil(at('cp'), copy, () => isOver)).rejects.toThrow("it has 'extra', and the first batch fixed");
  isOver = true;
});

test("an operator's error names the file and the line", async () => {
  const dir = tempDir({ 'a.jsonl': '{"a":[1]}\n\n{}\n' });
  const build = (ssc) =>
    ssc
      .stream(fileSource(dir, { format: 'jsonl' }))
      .map((row) => row.a.length)
      .writeTo(memorySink());
  let isOver = false;
  await expect(runUntil(undefined, build, () => isOver)).rejects.toThrow(`${join(dir, 'a.jsonl')}:3`);
  isOver = true;
});

test('rateSource counts on across a restart at another rate, into the sinks on the driver', async () => {
  const checkpoint = tempDir();
  const printed = vi.spyOn(console, 'log').mockImplementation(() => {});
  onTestFinished(() => printed.mockRestore());
  const sink = memorySink();
  let counted = 0;
  for (const rowsPerSecond of [500, 2000]) {
    const wanted = sink.records.length + 100;
    const build = (ssc) => {
      const rows = ssc.stream(rateSource({ rowsPerSecond }));
      rows.writeTo(sink);
      rows.writeTo(consoleSink({ limit: 1 }));
      rows.writeTo(
        foreachBatchSink(async (rdd) => {
          counted += await rdd.count();
        }),
      );
    };
    await runUntil(checkpoint, build, () => sink.records.length >= wanted);
  }
  expect(sink.records.map(({ value }) => value)).toEqual(Array.from({ length: counted }, (_, index) => index));
  expect(sink.records[50].timestamp - sink.records[0].timestamp).toBe(100);
  expect(printed.mock.calls[0][0]).toMatch(/^--- Batch \d+, .*\n\{ timestamp: \d+, value: 0 \}/);
});
