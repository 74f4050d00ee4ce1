// What becomes of acknowledged records that no batch has processed yet, when processes are killed.
import { existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { EventMaker, QueueSender } from './chaos/senders.js';
import { clusterAt, runningExecutors, startMaster, startWorker } from './cluster-harness.js';
import { ROOT, startMillrace, tempDir, until } from './harness.js';

const PROGRAM = join(ROOT, 'test/fixtures/receivers/gated.ts');
const linesOf = (driver, word) =>
  [...driver.stdout.matchAll(new RegExp(`^${word} (.*)\n`, 'gm'))].map(([, rest]) => rest);

async function setUp() {
  const dir = tempDir();
  const [queue, maker] = [new QueueSender(), new EventMaker()];
  const port = await queue.listen();
  onTestFinished(() => queue.close());
  return {
    dir,
    queue,
    submit: (flags, level = 'default') => startMillrace(['submit', ...flags, PROGRAM, dir, String(port), level]),
    /** Resolves to the records, once all are acknowledged. The sender has then forgotten them. */
    async send(deliveries) {
      const runs = Array.from({ length: deliveries }, () => maker.make(7));
      for (const events of runs) queue.send(events);
      await until(() => queue.backlog === 0);
      return runs.flat().map(({ key, seq }) => `${key}/${seq}`);
    },
    /** Lets batches run, and resolves to all that they gave up to the record `last`. */
    async process(driver, last) {
      writeFileSync(join(dir, 'gate'), '');
      await driver.waitFor(new RegExp(`^got ${last}\n`, 'm'));
      return linesOf(driver, 'got');
    },
  };
}

/** Executors of one core that have no memory for blocks, so that each block shows as a file. */
async function startSpillingCluster(dir, cores) {
  const { url } = await startMaster();
  const workers = [0, 1].map((index) => {
    const workDir = join(dir, `worker-${index}`);
    return Object.assign(startWorker(url, { cores, args: ['--work-dir', workDir] }), { workDir });
  });
  for (const worker of workers) worker.id = await worker.joined();
  return {
    flags: ['--master', url, '--executor-cores', '1', '--conf', 'memory.storageFraction=0'],
    async executors() {
      const status = await clusterAt(url).status();
      return runningExecutors(status).map((executor) => {
        const worker = workers.find(({ id }) => id === executor.workerId);
        const folder = join(
          worker.workDir,
          'processes',
          `${status.applications[0].id}.${executor.id}`,
          'scratch/blocks',
        );
        return { ...executor, worker, blocks: () => (existsSync(folder) ? readdirSync(folder).length : 0) };
      });
    },
  };
}

test('spilled replicas outlive the loss of a whole worker, and then of the other first holder', async () => {
  const { dir, submit, send, process: runBatches } = await setUp();
  const cluster = await startSpillingCluster(dir, 2);
  const driver = submit(cluster.flags);
  await driver.waitFor(/^waiting/m);
  const sent = await send(500);

  const executors = await cluster.executors();
  const receiver = executors.find(({ id }) => id === linesOf(driver, 'receiver on')[0]);
  const blocks = receiver.blocks();
  expect(blocks, 'calls that overlap share a block').toBeLessThan(100);
  const replica = executors.find((executor) => executor !== receiver && executor.blocks() > 0);
  expect(replica.workerId).not.toBe(receiver.workerId);
  expect(replica.blocks()).toBe(blocks);

  receiver.worker.signalGroup('SIGKILL');
  const spare = executors.find((executor) => executor !== replica && executor.worker === replica.worker);
  await until(() => spare.blocks() === blocks);
  // A block that is acknowledged now has followed the copies over the same connections.
  sent.push(...(await send(1)));
  process.kill(replica.pid, 'SIGKILL');
  sent.push(...(await send(20)));

  expect(await runBatches(driver, sent.at(-1))).toEqual(sent);
  expect(linesOf(driver, 'error').filter((line) => line.includes('records were lost'))).toEqual([]);
  await until(() => spare.blocks() === 0, 'the blocks to be released');
});

test('without a replica, the loss of an executor says how many records went with it', async () => {
  const { dir, submit, send, process: runBatches } = await setUp();
  const cluster = await startSpillingCluster(dir, 1);
  const driver = submit([...cluster.flags, '--conf', 'default.parallelism=1'], 'MEMORY_ONLY');
  await driver.waitFor(/^waiting/m);
  const lost = await send(30);
  process.kill((await cluster.executors()).find((executor) => executor.blocks() > 0).pid, 'SIGKILL');
  const later = await send(3);

  expect(await runBatches(driver, later.at(-1))).toEqual(later);
  expect(linesOf(driver, 'error').filter((line) => line.includes('records were lost'))).toEqual([
    expect.stringContaining(`${lost.length} received records were lost with the executors that held them.`),
  ]);
});

test.each([true, false])('a killed driver, with the write-ahead log set to %s', async (log) => {
  const { submit, send, process: runBatches } = await setUp();
  const flags = ['--master', 'local[1]', '--conf', `streaming.receiver.writeAheadLog.enable=${log}`];
  const first = submit(flags);
  await first.waitFor(/^waiting/m);
  const before = await send(123);
  first.signalGroup('SIGKILL');
  await first.exited;

  const second = submit(flags);
  const after = await send(5);
  expect(await runBatches(second, after.at(-1))).toEqual(log ? [...before, ...after] : after);
  const report = `${before.length} received records were lost when the driver restarted.`;
  expect(linesOf(second, 'error')).toEqual(log ? [] : [expect.stringContaining(report)]);
  if (!log) await second.waitFor(new RegExp(`"level".*${report}`));
});

test('a write-ahead log that cannot be written fails the stream, and nothing is acknowledged', async () => {
  const { dir, queue, submit } = await setUp();
  const driver = submit(['--master', 'local[1]', '--conf', 'streaming.receiver.writeAheadLog.enable=true']);
  await driver.waitFor(/^waiting/m);
  writeFileSync(join(dir, 'checkpoint/wal'), 'a file in the place of the folder');
  queue.send([{ key: 'a', seq: 1 }]);
  expect([await driver.exited, queue.acknowledged]).toEqual([1, 0]);
  expect(driver.stderr).toContain(join(dir, 'checkpoint/wal'));
});
