// The loss of the master, with and without `--recovery-dir`, on real processes.
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { clusterAt, runningExecutors, startMaster, startWorker } from './cluster-harness.js';
import { isAlive, runMillrace, tempDir, until } from './harness.js';
import { countingStream } from './supervised-stream.js';

/** A master that can be killed and started again at one address. No test may pass by waiting its timeout out. */
async function restartableCluster(args) {
  const options = { args, conf: { 'worker.timeout': '10m' } };
  let master = await startMaster(options);
  const port = Number(master.url.split(':').at(-1));
  return {
    ...clusterAt(master.url),
    async withoutMaster(meanwhile) {
      master.signal('SIGKILL');
      await master.exited;
      await meanwhile();
      master = await startMaster({ ...options, port });
    },
  };
}

async function killed(pid, signal = 'SIGKILL') {
  process.kill(pid, signal);
  await until(() => !isAlive(pid));
}

it('carries a supervised stream through every loss of a master that keeps records', async () => {
  const dir = tempDir();
  const cluster = await restartableCluster(['--recovery-dir', dir]);
  expect(['records', 'uploads'].map((name) => statSync(join(dir, name)).mode & 0o777)).toEqual([0o700, 0o700]);
  const stream = countingStream();
  const waiting = cluster.start('submit', ['--deploy-mode', 'cluster', '--supervise', '--wait', ...stream.args]);
  const [id] = await waiting.waitFor(/driver-\d+-\d{4}/);
  await cluster.withoutMaster(() => {});
  const worker = startWorker(cluster.url);
  const logs = cluster.start('logs', ['-f', id]);
  const first = await stream.advance();
  await logs.waitFor(/driver \d+/);

  const [executor] = runningExecutors(await cluster.status());
  await cluster.withoutMaster(async () => {
    expect(await stream.advance()).toBe(first);
    await killed(executor.pid);
  });
  expect(await stream.advance()).toBe(first);

  await cluster.withoutMaster(() => killed(first));
  const second = await stream.advance();
  await logs.waitFor(new RegExp(`driver ${second}`));

  await cluster.withoutMaster(() => worker.signalGroup('SIGKILL'));
  startWorker(cluster.url);
  const third = await stream.advance();

  await cluster.withoutMaster(() => killed(third, 'SIGTERM'));
  expect(await Promise.all([waiting.exited, logs.exited])).toEqual([0, 0]);
  expect(logs.stdout).toBe(`driver ${first}\ndriver ${second}\ndriver ${third}\ndrained\n`);
  expect(await cluster.status()).toMatchObject({
    workers: [{ state: 'LOST' }, { state: 'ALIVE' }],
    drivers: [{ id, state: 'FINISHED', attempts: 3 }],
  });
}, 120_000);

it('adopts what runs when it has no records, and can restart it on another worker', async () => {
  const cluster = await restartableCluster([]);
  const worker = startWorker(cluster.url, { cores: 3 });
  const [supervised, client] = [countingStream(), countingStream()];
  const id = await cluster.submitDriver(['--supervise', ...supervised.args]);
  cluster.start('submit', client.args);
  const advance = () => Promise.all([supervised.advance(), client.advance()]);
  const drivers = await advance();
  const executorsOf = (status) =>
    runningExecutors(status)
      .map(({ pid }) => pid)
      .sort();
  const executors = executorsOf(await cluster.status());

  await cluster.withoutMaster(() => {});
  startWorker(cluster.url, { cores: 3 });
  const back = await cluster.untilStatus(
    (status) =>
      status.workers.length === 2 && status.applications.filter(({ reason }) => !reason).length === 2 && status,
  );
  expect(back.drivers).toMatchObject([{ id, pid: drivers[0], attempts: 1 }]);
  expect(executorsOf(back)).toEqual(executors);
  expect(await advance()).toEqual(drivers);

  worker.signalGroup('SIGKILL');
  const [restarted, same] = await advance();
  expect(same).toBe(drivers[1]);
  expect((await cluster.status(id)).drivers).toMatchObject([{ pid: restarted, attempts: 2 }]);
}, 120_000);

it('lets one master at a time use a folder, and names a damaged file', async () => {
  const dir = tempDir();
  const args = ['--recovery-dir', dir];
  const older = await startMaster({ args, conf: { 'worker.timeout': '1s' } });
  const newer = await startMaster({ args });
  expect(await older.exited).toBe(1);
  expect(older.stderr).toContain(`Another master has taken over ${dir}`);
  newer.signal('SIGTERM');
  expect(await newer.exited).toBe(0);

  const path = join(dir, 'records/log', readdirSync(join(dir, 'records/log')).at(-1));
  writeFileSync(path, readFileSync(path).fill(7, 30, 34));
  const refused = await runMillrace(['master', '--port', '0', ...args]);
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringContaining(`${path} is damaged`) });
});
