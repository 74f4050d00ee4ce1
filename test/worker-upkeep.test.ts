// A worker that runs for long, and one that is shut down.
import { existsSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { EventMaker, QueueSender } from './chaos/senders.js';
import { runningExecutors, startCluster, startWorker } from './cluster-harness.js';
import { ROOT, tempDir, until } from './harness.js';
import { countingStream } from './supervised-stream.js';

test('SIGTERM moves a receiver away, and waits for records that no other executor holds', async () => {
  const [dir, queue, maker] = [tempDir(), new QueueSender(), new EventMaker()];
  const port = await queue.listen();
  onTestFinished(() => queue.close());
  const cluster = await startCluster({ workers: 1, cores: 1 });
  const program = join(ROOT, 'test/fixtures/receivers/gated.ts');
  const driver = cluster.start('submit', ['--total-executor-cores', '1', program, dir, String(port), 'MEMORY_ONLY']);
  await driver.waitFor(/^waiting/m);
  const sent = [];
  const send = async () => {
    const events = maker.make(50);
    sent.push(...events.map(({ key, seq }) => `${key}/${seq}`));
    queue.send(events);
    await until(() => queue.backlog === 0);
  };
  await send();
  await startWorker(cluster.url, { cores: 1 }).joined();
  const [old] = cluster.workers;
  process.kill(old.pid, 'SIGTERM');
  await driver.waitFor(/^receiver on 1$/m);
  await send();

  writeFileSync(join(dir, 'gate'), '');
  await driver.waitFor(new RegExp(`^got ${sent.at(-1)}\n`, 'm'));
  expect([...driver.stdout.matchAll(/^got (.*)$/gm)].map(([, record]) => record)).toEqual(sent);
  expect(await old.exited).toBe(0);
  expect(runningExecutors(await cluster.status()).map(({ id }) => id)).toEqual(['1']);
});

test('SIGTERM drains a supervised driver, which goes on elsewhere with its state', async () => {
  const [cluster, stream] = [await startCluster({ workers: 1 }), countingStream()];
  const id = await cluster.submitDriver(['--supervise', ...stream.args]);
  const first = await stream.advance();
  const log = cluster.start('logs', [id, '-f']);
  await log.waitFor(/^driver /m);
  await startWorker(cluster.url).joined();
  process.kill(cluster.workers[0].pid, 'SIGTERM');
  expect(await cluster.workers[0].exited).toBe(0);
  expect(await stream.advance()).not.toBe(first);
  const [driver] = (await cluster.status(id)).drivers;
  expect(driver).toMatchObject({ state: 'RUNNING', attempts: 2 });
  expect(existsSync(stream.path('drained'))).toBe(true);
});

test('logs rotate, and the files of a job go some time after its end', async () => {
  const dir = tempDir({
    'chatty.ts': `
      import { existsSync } from 'node:fs';
      import { setTimeout as sleep } from 'node:timers/promises';
      for (let line = 0; line < 2000; line++) console.log(String(line).padStart(99, '.'));
      while (!existsSync(process.argv[2])) await sleep(20);`,
  });
  const settings = ['worker.logs.maxSize=16k', 'worker.logs.maxFiles=2', 'worker.cleanup.appDataTtl=1s'];
  const workDir = join(dir, 'work');
  const cluster = await startCluster({
    workers: 1,
    args: ['--work-dir', workDir, ...settings.flatMap((setting) => ['--conf', setting])],
  });
  const id = await cluster.submitDriver([join(dir, 'chatty.ts'), join(dir, 'end')]);
  const kept = await until(async () => {
    const { stdout } = await cluster.run('logs', [id]);
    return stdout.endsWith('1999\n') && stdout;
  });
  const whole = Array.from({ length: 2000 }, (_, line) => `${String(line).padStart(99, '.')}\n`).join('');
  expect(kept).toBe(whole.slice(-kept.length));
  const folder = join(workDir, 'processes', `${id}.1`);
  const sizes = readdirSync(folder)
    .filter((name) => name.startsWith('stdout'))
    .map((name) => statSync(join(folder, name)).size);
  expect(sizes).toHaveLength(2);
  expect(Math.max(...sizes)).toBeLessThanOrEqual(16 * 1024);

  writeFileSync(join(dir, 'end'), '');
  await until(
    () => readdirSync(workDir).every((name) => readdirSync(join(workDir, name)).length === 0),
    () => readdirSync(workDir, { recursive: true }).join(),
  );
});
