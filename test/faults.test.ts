// Real signals under continuous input. After each fault, the output must equal the senders' own count.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { inject } from './chaos/faults.js';
import { Rig } from './chaos/rig.js';
import { waitFor } from './chaos/wait.js';
import { isAlive, until } from './harness.js';

/** One cluster for all the tests of a suite. */
function sharedRig(options) {
  const shared = {};
  beforeAll(async () => {
    shared.dir = mkdtempSync(join(tmpdir(), 'millrace-test-'));
    shared.rig = new Rig(shared.dir);
    await shared.rig.start({ ...options, batchInterval: '200ms' });
  });
  afterAll(async () => {
    await shared.rig.close();
    rmSync(shared.dir, { recursive: true, force: true, maxRetries: 5 });
  });
  return shared;
}

const processesOf = ({ cluster }) => ({
  driver: cluster.driverPid,
  executors: cluster.executors.map(({ pid }) => pid),
});

/** Resolves to whether the driver stayed, and how many of the two executors. */
async function survive(rig, fault, choice = 0) {
  await rig.recovered();
  const before = processesOf(rig);
  expect(await inject(rig, fault, choice)).toBe(true);
  await rig.recovered();
  await rig.verify();
  await rig.cluster.refresh();
  const after = processesOf(rig);
  const replaced = [before.driver, ...before.executors].filter(
    (pid) => ![after.driver, ...after.executors].includes(pid),
  );
  await until(() => !replaced.some(isAlive), 'the replaced processes to end');
  return [after.driver === before.driver, before.executors.filter((pid) => after.executors.includes(pid)).length];
}

describe('with replicas alone', () => {
  const shared = sharedRig({ log: false, datasets: false });

  test.each([
    ['throw in a task', 2],
    ['spin in a task', 2],
    ['kill the master', 2],
    ['kill an executor', 1],
    ["kill the receiver's executor", 1],
    ['freeze an executor', 1],
    ['kill a worker', 1],
  ])('%s: the driver and %i executors stay, and the output is exact', async (fault, executors) => {
    expect(await survive(shared.rig, fault)).toEqual([true, executors]);
  });

  test('nothing has come late or changed since', () => shared.rig.verifyAll());
});

describe('with the write-ahead log and the Dataset queries', () => {
  const shared = sharedRig({ log: true });

  test("kill the receiver's executor: the driver stays, and the output is exact", async () => {
    expect(await survive(shared.rig, "kill the receiver's executor")).toEqual([true, 1]);
  });

  test.each(['kill the driver', "kill the driver's worker", "freeze the driver's worker", 'kill everything'])(
    '%s: a new driver takes over, and the output is exact',
    async (fault) => {
      expect(await survive(shared.rig, fault)).toEqual([false, 0]);
    },
  );

  test('a replaced driver that wakes with no master or worker to end it is stopped by its checkpoint', async () => {
    const { rig } = shared;
    const { cluster } = rig;
    await rig.recovered();
    const { driverPid } = cluster;
    const workerPid = cluster.daemonOf(driverPid);
    cluster.signalGroup(workerPid, 'SIGSTOP');
    try {
      // A master that kept its link would leave word there, and that would end the driver first.
      await inject(rig, 'kill the master', 0);
      await waitFor('a new driver to commit', () => rig.progress.notes('commit').at(-1).driverPid !== driverPid);
      cluster.signal(cluster.masterPid, 'SIGSTOP');
      cluster.signal(driverPid, 'SIGCONT');
      await until(() => cluster.daemonOf(driverPid) === undefined, 'the old driver to end');
    } finally {
      cluster.signal(cluster.masterPid, 'SIGCONT');
      cluster.signalGroup(workerPid, 'SIGCONT');
    }
    await rig.recovered();
    await rig.verify();
  }, 120_000);

  test('nothing has come late or changed since', () => shared.rig.verifyAll());

  const repeat = (line) => `${line}\n${line}`;
  const lose = () => '';
  const raise = (field) => (line) => line.replace(new RegExp(`(?<="${field}":)\\d+`), (n) => Number(n) + 1);
  test.each([
    ['sequences', /^.+$/m, repeat, '1 sequence numbers are repeated'],
    ['sequences', /^.+$/m, lose, '1 sequence numbers are missing'],
    ['sequences', /"rank":1}/, raise('rank'), '1 ranks are repeated'],
    ['totals', /^.+$/m, repeat, '1 counts are repeated'],
    ['windows', /^.+$/m, repeat, '1 windows are repeated'],
    ['windows', /^.+$/m, lose, '1 windows are missing'],
    ['windows', /^.+$/m, raise('count'), '1 windows are repeated, early or wrong'],
    ['windows', /^.+$/m, raise('sum'), '1 windows are repeated, early or wrong'],
    ['pairs', /^.+left.+right.+$/m, repeat, '1 pairs are repeated'],
    ['pairs', /^.+left.+right.+$/m, lose, '1 pairs are missing'],
    ['pairs', /^.+"left":\d+}$/m, lose, /1 pairs are missing, such as \d+ with none/],
    ['pairs', /^{"key":"[^"]+","right".+$/m, lose, '1 pairs are missing, such as none with'],
    ['pairs', /,"right":\d+(?<=left.+)/, lose, '1 pairs are repeated, early or wrong'],
  ])('the oracle finds damage %# to %s', (query, where, damage, verdict) => {
    const { rig } = shared;
    const dir = rig.paths.output('files', query);
    const names = readdirSync(dir, { recursive: true }).filter((name) => /^[^._].*\.jsonl$/.test(name));
    const file = names.map((name) => join(dir, name)).find((path) => where.test(readFileSync(path, 'utf8')));
    const text = readFileSync(file, 'utf8');
    onTestFinished(() => writeFileSync(file, text));
    writeFileSync(file, text.replace(where, damage));
    expect(() => rig.verifyFromScratch(query)).toThrow(verdict);
  });
});
