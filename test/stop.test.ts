import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startMaster } from './cluster-harness.js';
import { expectExit, filesUnder, numbersJob } from './fixtures/protocol/jobs.js';
import { startMillrace, tempDir, until } from './harness.js';

// With no write-ahead log, what a stop leaves undrained is gone.
async function expectDrained(job, driver) {
  await expectExit(driver, 0);
  job.expectExact();
  expect(filesUnder(join(job.checkpoint, 'state')).at(-1)).toMatch(/\.snapshot$/);
}

it('drains on stop(), on SIGTERM and when the marker is removed, without waiting for the batch time', async () => {
  const job = numbersJob();
  const marker = join(job.dir, 'running');
  for (const [options, stop] of [
    [{ stopFrom: 'program' }, (driver) => driver.signal('SIGUSR2')],
    [{}, (driver) => driver.signal('SIGTERM')],
    [{ conf: { 'streaming.stopMarker': marker } }, () => rmSync(marker)],
  ]) {
    const driver = job.start(options);
    await job.untilAcknowledged(20);
    stop(driver);
    await expectDrained(job, driver);
  }
});

it.each([
  ['foreachRDD', 'returns at once, as the batch waits for it', 'active'],
  ['listener', 'resolves at the end', 'stopped'],
])('drains on a stop from %s, which %s', async (stopFrom, _, state) => {
  const job = numbersJob();
  const driver = job.start({ stopFrom, interval: 50 });
  await expectDrained(job, driver);
  expect(new Set(driver.stdout.match(/after stop: \w+/g))).toEqual(new Set([`after stop: ${state}`]));
});

it('exits non-zero at the deadline, even if a sink will not close, and the next run finishes the batch', async () => {
  const job = numbersJob();
  const conf = { 'streaming.gracefulStopTimeout': '500ms', 'streaming.receiver.writeAheadLog.enable': true };
  const stuck = job.start({ hang: true, conf });
  await job.untilAcknowledged(5);
  stuck.signal('SIGTERM');
  expect(await expectExit(stuck, 1)).toContain('The graceful stop did not finish within 500ms');
  const next = job.start();
  await job.untilAcknowledged(5);
  next.signal('SIGTERM');
  await expectDrained(job, next);
});

it('obeys SIGTERM while it still waits for executors', async () => {
  const [job, master] = [numbersJob(), await startMaster()];
  const marker = join(job.dir, 'running');
  const driver = job.start({ master: master.url, conf: { 'streaming.stopMarker': marker } });
  await until(() => existsSync(marker));
  driver.signal('SIGTERM');
  await expectExit(driver, 0);
  expect(existsSync(job.checkpoint)).toBe(false);
});

it.each([
  ['nobody awaits termination', ''],
  ['the only wait has timed out', 'await ssc.awaitTerminationOrTimeout(1);'],
])('exits non-zero on a failure when %s', async (_, wait) => {
  const program = `
    import { StreamingContext } from 'millrace';
    const ssc = new StreamingContext({ batchInterval: 10 });
    const source = { kind: 'idle', open: () => ({ advance: async () => undefined }), read: () => [] };
    let waited = false;
    ssc.stream(source).foreachRDD(() => { if (waited) throw new Error('no luck'); });
    await ssc.start();
    ${wait}
    waited = true;`;
  const driver = startMillrace(['submit', '--master', 'local[1]', join(tempDir({ 'app.ts': program }), 'app.ts')]);
  expect(await expectExit(driver, 1)).toMatch(/Batch \d+ failed: Error: no luck/);
});

it.each([
  ['exits, though a server is open, when a failure goes unhandled', '', 1],
  ['stays up when the program handles a failure late', 'await ssc.awaitTermination().catch(() => {});', 7],
])('%s', async (_, handle, code) => {
  const program = `
    import { createServer } from 'node:net';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { StreamingContext } from 'millrace';
    createServer().listen(0, '127.0.0.1');
    const ssc = new StreamingContext({ batchInterval: 10, conf: { 'streaming.unhandledFailureTimeout': '300ms' } });
    const source = { kind: 'idle', open: () => ({ advance: async () => undefined }), read: () => [] };
    ssc.stream(source).foreachRDD(() => { throw new Error('no luck'); });
    await ssc.start();
    while (process.exitCode !== 1) await sleep(5);
    ${handle}
    setTimeout(() => process.exit(7), 600);`;
  const driver = startMillrace(['submit', '--master', 'local[1]', join(tempDir({ 'app.ts': program }), 'app.ts')]);
  expect(await expectExit(driver, code)).toMatch(/Batch 0 failed: Error: no luck/);
});
