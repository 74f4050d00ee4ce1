// A standalone master and workers, through the command line.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { clusterAt, runningExecutors, startCluster, startMaster, startWorker } from './cluster-harness.js';
import { isAlive, runMillrace, tempDir, until } from './harness.js';

/** Runs jobs until it is ended, and prints each new set of executor pids. */
const LOOP = `
import { setTimeout as sleep } from 'node:timers/promises';
import { Context } from 'millrace';
const context = new Context();
for (let last; ; await sleep(20)) {
  const rows = await context.parallelize([1, 2, 3, 4], 4).map((n) => [n, process.pid]).collect();
  if (rows.map(([n]) => n).join() !== '1,2,3,4') throw new Error('wrong result');
  const pids = [...new Set(rows.map(([, pid]) => pid))].sort().join();
  if (pids !== last) console.log('ran on ' + pids);
  last = pids;
}`;

const allFree = ({ workers }) => workers.every((w) => w.state === 'LOST' || w.freeCores === w.cores);
const untilDead = (...pids) => until(() => !pids.some(isAlive), `the end of ${pids}`);

it('runs a program in cluster mode with nothing from its folder, and reports how drivers end', async () => {
  const cluster = await startCluster({ workers: 0 });
  const cwd = tempDir({
    'node_modules/shout/index.js': 'module.exports = (text) => text.toUpperCase();',
    'data/word.txt': 'größe',
    'job.ts': `
      import { readFileSync } from 'node:fs';
      import { getHeapStatistics } from 'node:v8';
      import { Context } from 'millrace';
      import shout from 'shout';
      const context = new Context();
      const words: string[] = await context.parallelize(process.argv.slice(2), 1).map((arg: string) => {
        console.log('from a task');
        return shout(arg + readFileSync('word.txt', 'utf8'));
      }).collect();
      console.log(JSON.stringify({ words, heapMb: getHeapStatistics().heap_size_limit / 2 ** 20 }));
      console.error('to stderr');
      await context.stop();`,
  });
  const flags = ['--files', 'data/word.txt', '--driver-memory', '200m', '--total-executor-cores', '1'];
  const submitted = await cluster.run('submit', ['--deploy-mode', 'cluster', ...flags, 'job.ts', '--name', 'a b'], {
    cwd,
  });
  expect(submitted).toMatchObject({ code: 0, stdout: expect.stringMatching(/^driver-\d{14}-\d{4}\n$/) });
  expect(submitted.stderr).toContain('is waiting: the cluster has no workers');
  const id = submitted.stdout.trim();
  rmSync(cwd, { recursive: true });

  const following = cluster.start('logs', [id, '-f']);
  startWorker(cluster.url, { env: { ...process.env, NODE_OPTIONS: '--max-old-space-size=3000' } });
  expect(await following.exited).toBe(0);
  const { words, heapMb } = JSON.parse(following.stdout);
  expect(words).toEqual(['--NAMEGRÖSSE', 'A BGRÖSSE']);
  expect(heapMb).toSatisfy((mb) => mb >= 200 && mb < 500);
  expect(following.stderr).toContain('to stderr');
  expect((await cluster.run('logs', [id, '--executor', '0'])).stdout).toBe('from a task\nfrom a task\n');
  expect(await cluster.untilStatus((status) => allFree(status) && status)).toMatchObject({
    drivers: [{ id, name: 'job', state: 'FINISHED', exitCode: 0 }],
    applications: [{ driverId: id, state: 'FINISHED' }],
  });

  const failing = tempDir({
    'throws.ts': `const limit: number = 3;\nthrow new RangeError('over ' + limit);`,
    'exits.ts': 'process.exit(7);',
    'grows.ts': 'const all: number[][] = []; for (;;) all.push(Array(100_000).fill(1.5));',
  });
  const wait = (...args) => cluster.run('submit', ['--deploy-mode', 'cluster', '--wait', ...args], { cwd: failing });
  const [threw, exited, grew] = await Promise.all([
    wait('throws.ts'),
    wait('exits.ts'),
    wait('--driver-memory', '64m', 'grows.ts'),
  ]);
  const trace = /RangeError: over 3\n +at .*throws\.ts:2:\d+\)?\n$/;
  expect(threw).toMatchObject({ code: 1, stderr: expect.stringMatching(trace) });
  expect((await cluster.run('submit', ['--status', threw.stdout.trim()])).stdout).toMatch(trace);
  expect(exited.code).toBe(7);
  expect(grew).toMatchObject({ code: 1, stderr: expect.stringContaining('out of memory (its heap limit is 64 MiB') });
  expect(await cluster.run('kill', ['nobody'])).toMatchObject({ code: 1, stderr: expect.stringContaining("'nobody'") });
});

it('spreads executors, replaces dead ones, and frees them when their driver goes', async () => {
  const cluster = await startCluster({ cores: 1 });
  const app = join(tempDir({ 'loop.ts': LOOP }), 'loop.ts');
  const first = cluster.start('submit', ['--total-executor-cores', '8', app]);
  await first.waitFor(/asked for 8 cores, 2 are free/);
  await first.waitFor(/ran on \d+,\d+/);
  const before = runningExecutors(await cluster.status());
  expect(before.map(({ workerId }) => workerId).sort()).toEqual(cluster.workers.map(({ id }) => id).sort());

  process.kill(before[0].pid, 'SIGKILL');
  const replacement = await cluster.untilStatus((status) => runningExecutors(status).find(({ id }) => id === '2'));
  await first.waitFor(new RegExp(`ran on .*${replacement.pid}`));
  expect((await cluster.status()).applications[0].executors[0]).toMatchObject({
    state: 'FAILED',
    reason: 'it was ended by SIGKILL',
  });

  const second = cluster.start('submit', ['--name', 'second\x1b[2J', app]);
  await second.waitFor(/is waiting: asked for at least 1 core, 0 are free/);
  expect((await cluster.run('status')).stdout).toMatch(/second \[2J +WAITING +0 .* 0 are free/);
  first.signal('SIGKILL');
  await second.waitFor(/ran on /);
  await untilDead(before[1].pid, replacement.pid);

  const { id } = (await cluster.status()).applications[1];
  expect((await cluster.run('kill', [id])).stdout).toBe(`Killed ${id}.\n`);
  expect(allFree(await cluster.status())).toBe(true);
  expect(await second.exited).toBe(1);
  expect(second.stderr).toContain(`Application ${id} was killed.`);
});

it('takes children down with their worker, even a driver that never yields', async () => {
  const cluster = await startCluster({ workers: 1, cores: 3 });
  const cwd = tempDir({ 'spin.ts': `console.log('spinning'); for (;;);`, 'loop.ts': LOOP });
  const client = cluster.start('submit', ['--total-executor-cores', '1', 'loop.ts'], { cwd });
  const [, executorPid] = await client.waitFor(/ran on (\d+)/);
  const spin = async () => {
    const waiting = cluster.start('submit', ['--deploy-mode', 'cluster', '--wait', 'spin.ts'], { cwd });
    const [id] = await waiting.waitFor(/driver-\d+-\d{4}/);
    await cluster.start('logs', ['-f', id]).waitFor(/spinning/);
    return { waiting, ...(await cluster.status(id)).drivers[0] };
  };

  const killed = await spin();
  await cluster.run('submit', ['--kill', killed.id]);
  expect(isAlive(killed.pid)).toBe(false);
  expect(await killed.waiting.exited).toBe(1);
  expect(killed.waiting.stderr).toContain('it was killed');

  const orphan = await spin();
  cluster.workers[0].signal('SIGKILL');
  await untilDead(orphan.pid, Number(executorPid));
  expect(await orphan.waiting.exited).toBe(1);
  expect(orphan.waiting.stderr).toMatch(/its worker \S+ was lost \(its connection dropped\)/);
  await client.waitFor(/is waiting: the cluster has no workers/);
});

it('lets workers start first, gives a frozen one up, and takes it back without its old processes', async () => {
  const earlier = await startMaster();
  const port = Number(earlier.url.split(':').at(-1));
  const taken = await runMillrace(['master', '--port', String(port)]);
  expect(taken.code).toBe(1);
  expect(taken.stderr).toMatch(/^Port \d+ on 127\.0\.0\.1 is already in use\.\n.*another port.*\n$/);
  earlier.signal('SIGTERM');
  expect(await earlier.exited).toBe(0);

  const cluster = clusterAt(earlier.url);
  const cwd = tempDir({ 'idle.ts': 'setInterval(() => {}, 1000);' });
  for (const refused of await Promise.all([
    cluster.run('status'),
    cluster.run('submit', ['--deploy-mode', 'cluster', 'idle.ts'], { cwd }),
  ])) {
    expect(refused.code).toBe(1);
    expect(refused.stderr).toMatch(/^No master answers at \S+ Cannot reach \S+ the connection was refused\.\n.*\n$/);
  }
  const worker = startWorker(cluster.url);
  await worker.waitFor(/Waiting for a master/);
  await startMaster({ port, conf: { 'worker.timeout': '2s' } });
  await worker.joined();

  const startDriver = async () => {
    const id = await cluster.submitDriver(['idle.ts'], { cwd });
    return cluster.untilStatus(({ drivers }) => drivers.find((driver) => driver.id === id)?.pid);
  };
  const stale = await startDriver();
  worker.signalGroup('SIGSTOP');
  expect(await cluster.untilStatus((status) => status.workers[0].state === 'LOST' && status)).toMatchObject({
    workers: [{ reason: 'it was silent for 2s' }],
    drivers: [{ state: 'FAILED' }],
  });
  worker.signalGroup('SIGCONT');
  await untilDead(stale);

  const fresh = await startDriver();
  worker.signal('SIGTERM');
  expect(await worker.exited).toBe(0);
  expect(isAlive(fresh)).toBe(false);
});
