import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { expect, it } from 'vitest';
import { postgres } from '../../../scripts/services/postgres.js';
import { ROOT, startMillrace, tempDir, until } from '../../harness.js';
import { useService } from '../harness.js';
import { numbersIn, range } from './harness.js';

const COPY = join(ROOT, 'test/fixtures/kafka/copy.ts');
const COUNTS = join(ROOT, 'examples/kafka-counts.ts');
const WORDS = 50;
const ROUND = 1500;

/** The executors in a job's process group. */
function executorsOf(job) {
  return readdirSync('/proc').filter((pid) => {
    try {
      const group = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ')[2];
      return Number(group) === job.pid && readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes('executor-process');
    } catch {
      return false;
    }
  });
}

export function faultCases({ broker, java }) {
  const database = useService(postgres);
  const feed = (topic, numbers) =>
    java('write', topic, { records: numbers.map((n) => ({ key: `${n}`, value: `w${n % WORDS}` })) });
  async function query(sql) {
    const client = new pg.Client(database.address);
    await client.connect();
    return (await client.query(sql).finally(() => client.end())).rows;
  }

  it('runs the sessions example into PostgreSQL', async () => {
    await query(
      'CREATE TABLE sessions (user_id text, started_at timestamptz, clicks int, landing text, PRIMARY KEY (user_id, started_at))',
    );
    await java('create', 'visits');
    const at = (minute) => Date.UTC(2030, 0, 1, 0, minute);
    const click = (user, minute) =>
      JSON.stringify({ id: `${user}${minute}`, user, page: `/${minute}`, at: at(minute) });
    const values = [click('a', 0), click('a', 20), click('a', 20), '{oops', click('a', 55), click('b', 200)];
    await java('write', 'visits', { records: values.map((value) => ({ key: 'k', value })) });
    const program = [join(ROOT, 'examples/sessions/job.ts'), broker.address, 'visits', database.address, tempDir()];
    const job = startMillrace(['submit', '--master', 'local[1]', ...program]);
    const rows = () => query('SELECT * FROM sessions ORDER BY started_at');
    await until(
      async () => (await rows()).length >= 2,
      () => job.stderr,
    );
    expect(await rows()).toEqual([
      { user_id: 'a', started_at: new Date(at(0)), clicks: 2, landing: '/0' },
      { user_id: 'a', started_at: new Date(at(55)), clicks: 1, landing: '/55' },
    ]);
  });

  it('fences a driver that froze inside its transaction', async () => {
    for (const topic of ['frozen-in', 'frozen-out']) await java('create', topic);
    await feed('frozen-in', range(10));
    const settings = { brokers: broker.address, input: 'frozen-in', output: 'frozen-out', checkpoint: tempDir() };
    const submit = (more) =>
      startMillrace(['submit', '--master', 'local[1]', COPY, JSON.stringify({ ...settings, ...more })]);
    const old = submit({ freezeAtCommit: 2 });
    await old.waitFor(/freezing/);
    expect(await java('read', 'frozen-out', { isolation: 'read_uncommitted' })).toHaveLength(10);
    const successor = submit();
    const holds = (count) =>
      until(
        async () => (await java('read', 'frozen-out')).length >= count,
        () => successor.stderr,
      );
    await holds(10);
    old.signal('SIGCONT');
    expect(await old.exited).toBe(1);
    await feed('frozen-in', [10]);
    await holds(11);
    expect(numbersIn(await java('read', 'frozen-out'))).toEqual(range(11));
  });

  it('is exact while drivers, executors, the broker and the database are killed', async () => {
    for (const topic of ['events', 'totals', 'copies']) await java('create', topic, { partitions: 3 });
    await query('create table copied (n integer)');
    const copy = { brokers: broker.address, input: 'events', output: 'copies', database: database.address };
    const programs = [
      [COUNTS, broker.address, 'events', 'totals', tempDir()],
      [COPY, JSON.stringify({ ...copy, checkpoint: tempDir() })],
    ];
    // Batches stay large enough to go through tasks, however slow the machine is.
    const conf = ['--conf', 'streaming.backpressure.minRate=5000'];
    const submit = (cores) =>
      programs.map((args) => startMillrace(['submit', '--master', `local-cluster[1,${cores},512]`, ...conf, ...args]));
    let jobs = submit(2);
    let fed = 0;
    const logs = () => jobs.map(({ stderr }) => stderr).join('\n');
    const latestTotals = async () =>
      new Map((await java('read', 'totals')).map(({ key, value }) => [key, Number(value)]));
    const counted = async () => [...(await latestTotals()).values()].reduce((a, b) => a + b, 0);
    const copied = async () => (await query('select n from copied order by n')).map(({ n }) => n);
    const caughtUp = () => until(async () => (await copied()).length >= fed && (await counted()) >= fed, logs, 90_000);
    const killExecutors = () => {
      const pids = jobs.flatMap(executorsOf);
      expect(pids.length).toBeGreaterThanOrEqual(2);
      for (const pid of pids) process.kill(Number(pid), 'SIGKILL');
    };
    const killDrivers = async () => {
      for (const job of jobs) job.signalGroup('SIGKILL');
      await Promise.all(jobs.map(({ exited }) => exited));
      jobs = submit(1);
    };
    for (const fault of [() => {}, killExecutors, () => database.restart(), () => broker.restart(), killDrivers]) {
      // Each fault comes as output starts to appear, with input still on its way through.
      const before = await java('end', 'copies');
      await feed('events', range(ROUND, fed));
      await until(async () => (await java('end', 'copies')) > before, logs);
      await fault();
      await feed('events', range(ROUND, fed + ROUND));
      fed += 2 * ROUND;
      await caughtUp();
    }

    expect(await copied()).toEqual(range(fed));
    expect(numbersIn(await java('read', 'copies'))).toEqual(range(fed));
    const totals = await java('read', 'totals');
    for (const word of range(WORDS)) {
      const own = totals.filter(({ key }) => key === `w${word}`).map(({ value }) => Number(value));
      expect(own).toEqual([...new Set(own)].sort((a, b) => a - b));
      expect(own.at(-1)).toBe(fed / WORDS);
    }
  }, 180_000);
}
