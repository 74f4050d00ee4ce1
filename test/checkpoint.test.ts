import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { expectExit, filesUnder, numbersJob, wordsJob } from './fixtures/protocol/jobs.js';
import { until } from './harness.js';

const STEPS = ['inputChosen', 'planLogged', 'stateWritten', 'outputWritten', 'ran', 'commitLogged', 'released'];

it('recovers exactly from a SIGKILL at each step of the protocol', async () => {
  const job = wordsJob();
  job.addFiles(3 * STEPS.length);
  for (const [index, killAt] of STEPS.entries()) {
    await expectExit(job.start({ killAt, snapshotEvery: index % 2 ? '1h' : 1 }), 'SIGKILL');
    const output = job.output();
    expect(output.length, 'the kill came while there was input').toBeLessThan(job.numbered.length);
    expect(
      output.filter((line) => job.numbered.includes(line)),
      killAt,
    ).toEqual([...new Set(output)]);
  }
  await job.expectExact();
});

it('runs a batch again whose commit is torn, although it had replaced the snapshot', async () => {
  const job = wordsJob({ snapshotEvery: 1 });
  job.addFiles(6);
  await expectExit(job.finish(), 0);
  const [log] = filesUnder(join(job.checkpoint, 'log'));
  truncateSync(log, statSync(log).size - 5);
  job.addFiles(2);
  expect(await job.expectExact()).toMatch(/Batch \d+ was not committed, and runs again/);
});

/** Runs `check` with the file changed, cut, and then missing, and puts it back. */
async function withDamage(path, check) {
  const bytes = readFileSync(path);
  for (const damaged of [Buffer.from(bytes).fill(bytes[30] ^ 1, 30, 31), bytes.subarray(0, 12), undefined]) {
    if (damaged) writeFileSync(path, damaged);
    else rmSync(path);
    await check(damaged === undefined);
  }
  writeFileSync(path, bytes);
}

it('names a log, snapshot or changelog that is damaged or missing, and goes on once it is restored', async () => {
  const job = wordsJob({ conf: { 'task.maxFailures': 1 } });
  job.addFiles(3);
  await job.expectExact();
  const before = job.output();
  job.addFiles(1);
  const [log] = filesUnder(join(job.checkpoint, 'log'));
  const state = filesUnder(join(job.checkpoint, 'state/numbers'));
  for (const path of [log, ...['.snapshot', '.changes'].map((end) => state.findLast((file) => file.endsWith(end)))]) {
    await withDamage(path, async (missing) => {
      expect(await expectExit(job.finish(), 1)).toContain(missing && path === log ? '/log is damaged' : path);
      expect(job.output()).toEqual(before);
    });
  }
  await job.expectExact();
});

it('names a write-ahead log that is damaged or missing, and loses nothing once it is restored', async () => {
  const job = numbersJob();
  const options = { upTo: 5, conf: { 'streaming.receiver.writeAheadLog.enable': true, 'task.maxFailures': 1 } };
  const first = job.start(options);
  await job.untilAcknowledged(5);
  first.signal('SIGKILL');
  await first.exited;
  const [path] = filesUnder(join(job.checkpoint, 'wal'));
  const resume = () => job.start({ ...options, interval: 20, stopFrom: 'foreachRDD' });
  await withDamage(path, async () => expect(await expectExit(resume(), 1)).toContain(path));
  await expectExit(resume(), 0);
  job.expectExact();
});

/** More state than the disk or the limit has room for. */
const LONG_WORDS = Array.from({ length: 3000 }, (_, at) => `${at}`.padEnd(1000, 'x'));

it('fails the batch when the disk is full, and loses nothing', async ({ skip }) => {
  const job = wordsJob();
  mkdirSync(job.checkpoint);
  const mount = (options) => spawnSync('mount', ['-t', 'tmpfs', '-o', options, 'tmpfs', job.checkpoint]).status;
  skip(mount('size=512k') !== 0, 'Mounting needs root. The next test fills a limit on file size instead.');
  onTestFinished(() => void spawnSync('umount', ['-l', job.checkpoint]));
  job.addFiles(2);
  job.addWords(LONG_WORDS);
  expect(await expectExit(job.finish(), 1)).toMatch(/Batch \d+ failed.*checkpoint\/state.*ENOSPC/);
  expect(job.output()).toHaveLength(120);
  expect(mount('remount,size=64m')).toBe(0);
  await job.expectExact();
});

it('fails the batch at a limit on file size, and loses nothing', async () => {
  const job = wordsJob();
  job.addFiles(2);
  job.addWords(LONG_WORDS);
  const through = ['sh', '-c', 'ulimit -f 1024 && exec "$@"', 'sh'];
  expect(await expectExit(job.finish({ through }), 1)).toMatch(/Batch \d+ failed.*checkpoint\/state.*EFBIG/);
  expect(job.output()).toHaveLength(120);
  await job.expectExact();
});

it('keeps the directory bounded', async () => {
  const job = wordsJob({ snapshotEvery: 1 });
  for (let run = 0; run < 3; run++) {
    job.addFiles(20);
    await job.expectExact();
  }
  // Two epochs, the log and its marker; and for 2 operators of 2 partitions, what the last two commits need.
  const names = filesUnder(job.checkpoint).map((path) => basename(path));
  expect(names.length, names.join('\n')).toBeLessThanOrEqual(4 + 2 + 2 * 2 * 3);
});

it('fences a running driver, and a frozen one that wakes after its files are cleaned away', async () => {
  const job = wordsJob({ snapshotEvery: 1 });
  job.addFiles(40);
  const running = job.start();
  await running.waitFor(/batch 1 /);
  const frozen = job.start();
  expect(await expectExit(running, 1)).toContain('Another driver has taken over');
  job.addFiles(10);
  await until(() => frozen.stdout.includes('batch'));
  frozen.signal('SIGSTOP');
  job.addFiles(5);
  await job.expectExact();
  const log = filesUnder(join(job.checkpoint, 'log'));
  job.addFiles(3);
  frozen.signal('SIGCONT');
  expect(await expectExit(frozen, 1)).toContain('Another driver has taken over');
  expect(filesUnder(join(job.checkpoint, 'log')).at(-1)).toBe(log.at(-1));
  await job.expectExact();
});
