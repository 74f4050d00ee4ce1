// `--supervise` and `millrace stop`, on real processes.
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { runningExecutors, startCluster } from './cluster-harness.js';
import { isAlive, tempDir, until } from './harness.js';
import { countingStream } from './supervised-stream.js';

const SUPERVISE = ['--deploy-mode', 'cluster', '--supervise', '--wait'];

it('restarts a stream after a kill, a failing batch and a frozen worker, and drains it on stop', async () => {
  const cluster = await startCluster({ conf: { 'worker.timeout': '3s' } });
  const stream = countingStream();
  const waiting = cluster.start('submit', [...SUPERVISE, ...stream.args]);
  const [id] = await waiting.waitFor(/driver-\d+-\d{4}/);
  const logs = cluster.start('logs', ['-f', id]);
  const first = await stream.advance();
  process.kill(first, 'SIGKILL');
  const second = await stream.advance();
  expect((await cluster.status()).drivers).toMatchObject([
    { id, state: 'RUNNING', pid: second, attempts: 2, lastFailure: { attempt: 1 } },
  ]);

  writeFileSync(stream.path('poison'), '');
  await waiting.waitFor(/it was ended by SIGKILL; batch \d+ has failed 2 times/);
  rmSync(stream.path('poison'));
  expect((await cluster.run('status')).stdout).toMatch(/SIGKILL; batch \d+ has failed \d times/);
  const stale = await stream.advance();

  await logs.waitFor(new RegExp(`driver ${stale}\n`));
  const before = await cluster.status();
  const worker = cluster.workers.find(({ id }) => id === before.drivers[0].workerId);
  worker.signalGroup('SIGSTOP');
  const last = await stream.advance();
  worker.signalGroup('SIGCONT');
  await until(() => ![stale, ...runningExecutors(before).map(({ pid }) => pid)].some(isAlive));
  await cluster.untilStatus(({ workers }) => workers.every(({ state }) => state === 'ALIVE'));
  expect(await stream.advance()).toBe(last);

  expect(await cluster.run('stop', [id])).toMatchObject({ code: 0, stdout: `Stopped ${id}.\n` });
  expect(await Promise.all([waiting.exited, logs.exited])).toEqual([0, 0]);
  expect(logs.stdout).toMatch(new RegExp(`^driver ${first}\ndriver ${second}\n.*driver ${last}\ndrained\n$`, 's'));
}, 120_000);

it('tells a frozen driver from a busy one, and gives up at the limit', async () => {
  const cluster = await startCluster({ workers: 1 });
  const cwd = tempDir({
    'freezes.ts': `for (const end = Date.now() + 4000; Date.now() < end; );\nconsole.log('was busy');\nprocess.kill(process.pid, 'SIGSTOP');`,
    'throws.ts': `throw new RangeError('never works');`,
  });
  const submit = (...args) => cluster.run('submit', [...SUPERVISE, ...args], { cwd });
  const [froze, threw] = await Promise.all([
    submit('--conf', 'driver.heartbeatTimeout=2s', '--conf', 'driver.maxAttempts=1', 'freezes.ts'),
    submit('--conf', 'driver.maxAttempts=3', 'throws.ts'),
  ]);
  expect(froze).toMatchObject({ code: 1, stderr: expect.stringContaining('it was frozen for 2s') });
  expect((await cluster.run('logs', [froze.stdout.trim()])).stdout).toBe('was busy\n');
  expect(threw).toMatchObject({ code: 1, stderr: expect.stringContaining('reached driver.maxAttempts (3 within 1h)') });
  expect((await cluster.run('status', [threw.stdout.trim()])).stdout).toMatch(/FAILED +3 .*RangeError: never works/s);
});

it('stops client-mode applications, and shows how each ended', async () => {
  const cluster = await startCluster({ workers: 1 });
  const stopped = async (flags, meanwhile) => {
    const stream = countingStream();
    const client = cluster.start('submit', [...flags, ...stream.args]);
    await stream.advance();
    await meanwhile(stream, client);
    const { id } = (await cluster.status()).applications.at(-1);
    return { ...(await cluster.run('stop', [id])), exit: await client.exited };
  };
  expect(await stopped([], () => {})).toMatchObject({ code: 0, exit: 0 });
  const late = await stopped(['--conf', 'streaming.gracefulStopTimeout=200ms'], (stream, client) => {
    writeFileSync(stream.path('hang'), '');
    return client.waitFor(/hanging/);
  });
  expect(late).toMatchObject({ code: 1, exit: 1, stderr: expect.stringContaining('200ms') });

  const begin = `import { Context } from 'millrace';\nconst context = new Context();\nawait context.parallelize([1]).count();\n`;
  const dir = tempDir({ 'leaves.ts': begin, 'throws.ts': `${begin}await context.stop();\nthrow new Error('late');` });
  for (const file of ['leaves.ts', 'throws.ts']) await cluster.run('submit', [join(dir, file)]);
  expect((await cluster.status()).applications).toMatchObject([
    { state: 'FINISHED' },
    { state: 'FAILED' },
    { state: 'FINISHED', reason: 'its driver exited with code 0' },
    { state: 'FAILED', error: { message: 'late' } },
  ]);
});
