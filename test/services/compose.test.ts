import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { ROOT, run, until } from '../harness.js';
import { newSecret } from '../security-harness.js';
import { BASE_PATH, startNetwork } from './compose/containers.js';
import { buildImage } from './compose/image.js';

function composeConfig(secret) {
  const [command, ...args] = spawnSync('docker-compose', ['version']).error
    ? ['docker', 'compose']
    : ['docker-compose'];
  return run(command, [...args, 'config'], { cwd: ROOT, env: { ...process.env, MILLRACE_SECRET: secret } });
}

/** Feeds examples/word-totals.ts, and counts the same words itself. */
function wordFeed(data) {
  const expected = {};
  let files = 0;
  const written = () => {
    const out = join(data, 'out');
    const names = existsSync(out) ? readdirSync(out, { recursive: true }) : [];
    const rows = names
      .filter((name) => name.endsWith('.jsonl') && !/(^|\/)[._]/.test(name))
      .flatMap((name) =>
        readFileSync(join(out, name), 'utf8')
          .split('\n')
          .filter(Boolean)
          .map((line) => JSON.parse(line)),
      );
    const [sums, totals] = [{}, {}];
    for (const { word, added, total } of rows) {
      sums[word] = (sums[word] ?? 0) + added;
      totals[word] = Math.max(totals[word] ?? 0, total);
    }
    return { sums, totals };
  };
  return {
    add() {
      files++;
      const words = Array.from({ length: 200 }, (_, index) => `w${(index * files) % 37}`).concat(`file${files}`);
      for (const word of words) expected[word] = (expected[word] ?? 0) + 1;
      writeFileSync(join(data, 'next'), `${words.join(' ')}\n`);
      renameSync(join(data, 'next'), join(data, 'in', `${files}.txt`));
    },
    async expectExact() {
      await expect.poll(written, { timeout: 45_000 }).toEqual({ sums: expected, totals: expected });
    },
  };
}

test('the compose file asks for a secret', async () => {
  expect(await composeConfig('')).toMatchObject({ stderr: expect.stringContaining('openssl rand') });
});

test("the compose services count exactly while the driver's host is cut off and healed", async () => {
  const [config, image] = await Promise.all([composeConfig(newSecret()), buildImage(BASE_PATH)]);
  expect(config.code, config.stderr).toBe(0);
  const { services } = parse(config.stdout);
  expect(Object.keys(services).sort()).toEqual(['example', 'master', 'worker']);
  const network = await startNetwork(image);
  const up = async (name) => {
    const container = await network.create(name, services[name]);
    const process_ = container.start();
    const isHealthy = async () => (await container.exec(...services[name].healthcheck.test.slice(1))).code === 0;
    return { ...container, process: process_, healthy: () => until(isHealthy, () => `${name}:\n${process_.stderr}`) };
  };
  const master = await up('master');
  await master.healthy();
  const workers = [];
  while (workers.length < services.worker.deploy.replicas) workers.push(await up('worker'));
  for (const worker of workers) await worker.healthy();
  expect((await master.exec('id', '-u')).stdout).toBe('1000\n');
  const example = await up('example');
  expect(await example.process.exited, example.process.stderr).toBe(0);

  const status = async () => JSON.parse((await master.exec('millrace', 'status', '--json')).stdout);
  const data = network.volume('checkpoints');
  await until(() => existsSync(join(data, 'in')));
  const feed = wordFeed(data);
  feed.add();
  await feed.expectExact();
  // A second `up` must not start a second driver on the same checkpoint.
  expect(await example.start().exited).toBe(0);
  const before = await status();
  expect(before.drivers).toMatchObject([{ state: 'RUNNING', attempts: 1 }]);
  const [driver] = before.drivers;
  const { address } = before.workers.find(({ id }) => id === driver.workerId);
  const host = workers.find((worker) => address.startsWith(`${worker.address}:`));

  // The old driver keeps the volume and an executor, so it goes on writing until it is fenced.
  const feeding = setInterval(feed.add, 250);
  try {
    await host.cut();
    await until(async () => (await status()).drivers[0].attempts === 2);
    await host.process.waitFor(/Waiting for a master/);
  } finally {
    clearInterval(feeding);
  }
  await feed.expectExact();
  await host.heal();
  await until(async () => (await status()).workers.filter(({ state }) => state === 'ALIVE').length === workers.length);
  feed.add();
  await feed.expectExact();

  const [after] = (await status()).drivers;
  expect(after).toMatchObject({ id: driver.id, state: 'RUNNING', attempts: 2 });
  expect(after.workerId).not.toBe(driver.workerId);
  expect(await master.exec('millrace', 'stop', driver.id)).toMatchObject({ code: 0 });
  await feed.expectExact();
}, 300_000);
