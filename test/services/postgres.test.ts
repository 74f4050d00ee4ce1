// The sink's rules, on a real server. Rows are read back through the plain client.

import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { pipeline } from 'node:stream';
import { inspect } from 'node:util';
import { Context, StreamingContext } from 'millrace';
import { postgresSink } from 'millrace/postgres';
import { describe, expect, onTestFinished, test } from 'vitest';
import { postgres } from '../../scripts/services/postgres.js';
import { startCluster } from '../cluster-harness.js';
import { copyJob } from '../feed-harness.js';
import { until } from '../harness.js';
import { sqlAt, useService } from './harness.js';

const server = useService(postgres);
const sql = (text, values = []) => sqlAt(server.address, text, values);
let queries = 0;

/** Opens the sink as a driver would. `around` stands between the tasks and the driver, as the scheduler does. */
async function open(options, { url = server.address, ...context } = {}) {
  const defaults = { queryId: `q${queries++}`, epoch: 1, hasCheckpoint: true, firstBatchId: 0, checkEpoch() {} };
  const writer = await postgresSink(url, options).open({ ...defaults, ...context });
  onTestFinished(() => writer.close());
  return (id, partitions, around = (runTasks) => runTasks()) => {
    const task = { signal: new AbortController().signal };
    const run = (write) => around(() => Promise.all(partitions.map((records) => write([records], task))));
    return writer.write({ id, run });
  };
}

const numbered = (...numbers) => numbers.map((n) => ({ n }));
const numbersIn = async (table) => (await sql(`SELECT n FROM ${table} ORDER BY n`)).map(({ n }) => n);
const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe('each batch once', () => {
  test('whatever the partitions of a replay, and however often its tasks ran', async () => {
    await sql('CREATE TABLE replay (n int)');
    const first = await open({ table: 'replay' }, { queryId: 'replay' });
    await first(0, [numbered(1, 2), numbered(3)], async (runTasks) => {
      const [, chosen] = await Promise.all([runTasks(), runTasks()]);
      expect(await numbersIn('replay')).toEqual([]);
      return chosen;
    });
    const second = await open({ table: 'replay' }, { queryId: 'replay', epoch: 2, replaysFirstBatch: true });
    await second(0, [numbered(3), numbered(1), numbered(2)]);
    await second(1, [[], numbered(4)]);
    expect(await numbersIn('replay')).toEqual([1, 2, 3, 4]);
    expect(await sql("SELECT FROM millrace_staging WHERE query_id = 'replay'")).toEqual([]);
  });

  test('an old driver that wakes writes nothing, and spoils nothing that the new one has staged', async () => {
    await sql('CREATE TABLE fenced (n int)');
    const checkEpoch = () => Promise.reject(new Error('taken over'));
    const old = await open({ table: 'fenced' }, { queryId: 'fenced', checkEpoch });
    const current = await open({ table: 'fenced' }, { queryId: 'fenced', epoch: 2 });
    let stagings = 0;
    await current(0, [numbered(1)], async (runTasks) => {
      const staged = await runTasks();
      if (stagings++ === 0) await expect(old(0, [numbered(-1)])).rejects.toThrow('taken over');
      return staged;
    });
    expect([await numbersIn('fenced'), stagings]).toEqual([[1], 1]);
    await expect(open({ table: 'fenced' }, { queryId: 'fenced', epoch: 0, checkEpoch })).rejects.toThrow('taken over');
    // A checkpoint from a backup would have its new batches taken for old ones.
    expect((await failure(open({ table: 'fenced' }, { queryId: 'fenced', epoch: 3 }))).code).toBe(
      'POSTGRES_OUT_OF_STEP',
    );
  });

  test('when the answer to the commit is lost, over connections that otherwise last', async () => {
    await sql('CREATE TABLE unknown (n int)');
    const url = new URL(server.address);
    const port = Number(url.port);
    let [connections, cuts] = [0, 0];
    const proxy = createServer((client) => {
      connections++;
      const upstream = connect(port, '127.0.0.1');
      let cut = false;
      client
        .on('error', () => {})
        .on('data', (bytes) => {
          cut ||= bytes.includes('WITH claim') && cuts++ === 0;
        });
      client.pipe(upstream).on('error', () => client.destroy());
      upstream.on('data', (bytes) => (cut ? client.destroy() : client.write(bytes)));
    }).listen(0, '127.0.0.1');
    onTestFinished(() => void proxy.close());
    url.port = (await until(() => proxy.address())).port;
    const write = await open({ table: 'unknown' }, { url: url.href });
    for (const n of [0, 1, 2]) await write(n, [numbered(n)]);
    expect(await numbersIn('unknown')).toEqual([0, 1, 2]);
    expect({ publishes: cuts, connections }).toEqual({ publishes: 4, connections: 3 });
  });

  test('when the server crashes between staging and publishing; a longer outage fails', async () => {
    await sql('CREATE TABLE crash (n int)');
    const [write, impatient] = [await open({ table: 'crash' }), await open({ table: 'crash', retryFor: '100ms' })];
    let restarted;
    await write(0, [numbered(1), numbered(2)], async (runTasks) => {
      const staged = await runTasks();
      if (restarted) return staged;
      await server.kill();
      expect((await failure(impatient(0, [numbered(9)]))).code).toBe('POSTGRES_UNAVAILABLE');
      restarted = server.restart();
      return staged;
    });
    await restarted;
    expect(await numbersIn('crash')).toEqual([1, 2]);
  });

  test('with several sinks in one query, two of them on one table', async () => {
    await sql('CREATE TABLE twice (n int); CREATE TABLE pairs (word text PRIMARY KEY, n int)');
    const context = new Context({ master: 'local[2]' });
    onTestFinished(() => context.stop());
    const ssc = new StreamingContext({ context, batchInterval: '50ms' });
    const stream = ssc.queueStream([context.parallelize([1, 2, 3], 2)]);
    stream.map((n) => ({ n })).writeTo(postgresSink(server.address, { table: 'twice' }));
    stream.map((n) => ({ n: -n })).writeTo(postgresSink(server.address, { table: 'twice', schema: 'public' }));
    stream
      .map((n) => ['last', n])
      .writeTo(postgresSink(server.address, { table: 'pairs', columns: ['word', 'n'], key: 'word' }));
    await ssc.start();
    await until(async () => (await numbersIn('pairs')).length > 0);
    await ssc.stop({ graceful: true });
    expect([await numbersIn('twice'), await numbersIn('pairs')]).toEqual([[-3, -2, -1, 1, 2, 3], [3]]);
    expect(await sql("SELECT FROM millrace_commits WHERE sink LIKE 'twice%'")).toEqual([]);
  });
});

describe('rows', () => {
  test('an upsert equals writing one by one, with repeated keys, missing values and more of them than a statement has parameters', async () => {
    await sql("CREATE TABLE up (a int, b text, x int DEFAULT -1, y text, kept text DEFAULT 'k', PRIMARY KEY (a, b))");
    const write = await open({ table: 'up', key: ['a', 'b'] });
    const model = new Map();
    for (const id of [0, 1]) {
      const records = Array.from({ length: id ? 700 : 60_000 }, (_, n) => ({
        a: (n * 7919) % (id ? 31_013 : 25_013),
        b: 'b',
        x: n % 3 === id ? undefined : n,
        ...(n % 5 > 1 && { y: n % 7 ? `y${id}-${n}` : null }),
      }));
      for (const { a, ...rest } of records)
        model.set(a, { x: -1, y: null, kept: 'k', ...model.get(a), ...JSON.parse(JSON.stringify(rest)), a });
      await write(id, [records.slice(0, 50_000), records.slice(50_000)]);
    }
    expect(await sql('SELECT * FROM up ORDER BY a')).toEqual([...model.values()].sort((p, q) => p.a - q.a));
  });

  test('values keep their meaning, and names and text stay text', async () => {
    const [schema, table, odd] = ['s"; --', "T.'$1", 'c"); DROP TABLE x; --'];
    const target = `"s""; --"."T.'$1"`;
    await sql(`CREATE SCHEMA "s""; --"; CREATE DOMAIN doc AS jsonb; CREATE TABLE ${target} (
      id int GENERATED BY DEFAULT AS IDENTITY, "c""); DROP TABLE x; --" text DEFAULT 'none', big bigint, at timestamptz,
      bytes bytea, j json, d doc, tags text[], grid int[], docs jsonb[], f float8, ok bool, constructor text)`);
    const text = `'); DROP TABLE x; -- \\u0000 "\\ \n é😀`;
    const full = {
      ...{
        id: 100,
        [odd]: text,
        big: 2n ** 63n - 1n,
        at: new Date('2024-02-29T23:59:59.123Z'),
        f: Number.NaN,
        ok: true,
      },
      ...{ bytes: Buffer.of(0, 255, 92), j: [1, { z: text, a: null }], d: 'a string', constructor: 'own' },
      ...{
        tags: [text, null, 'NULL', '{,}'],
        grid: [
          [1, 2],
          [3, 4],
        ],
        docs: [{ a: 1 }, 's'],
      },
    };
    const write = await open({ schema, table });
    await write(0, [
      [
        full,
        { at: 86_400_000, bytes: '\\x41', [odd]: null },
        { at: new Date('-000001-06-01Z'), tags: [], [odd]: undefined },
      ],
    ]);
    const [second, third, first] = await sql(`SELECT * FROM ${target} ORDER BY id`);
    expect({ ...first }).toEqual({ ...full, big: '9223372036854775807' });
    expect(second).toMatchObject({
      id: 1,
      at: new Date(86_400_000),
      bytes: Buffer.from('\\x41'),
      [odd]: null,
      j: null,
    });
    expect(third).toMatchObject({ id: 2, at: new Date('-000001-06-01Z'), tags: [], [odd]: 'none', constructor: null });
  });

  test('a bad record fails its whole batch, and says why', async () => {
    await sql('CREATE TABLE strict (n int PRIMARY KEY, name varchar(3), j jsonb, at date)');
    const [append, upsert] = [await open({ table: 'strict' }), await open({ table: 'strict', key: 'n' })];
    for (const [write, record, message] of [
      [append, { n: 2, name: 'a\0' }, /"name" of "strict": it holds a NUL/],
      [append, { n: 2, j: { a: '\ud800' } }, /"j" of "strict": it holds half of a surrogate/],
      [append, { n: 2, name: Buffer.of(255) }, /not UTF-8/],
      [append, { n: 2, at: new Date(Number.NaN) }, /invalid Date/],
      [append, { n: 2, name: 'long' }, /too long for type character varying\(3\)/],
      [append, { n: 1.5 }, /invalid input syntax for type integer: "1.5"/],
      [append, { n: 1 }, /duplicate key/],
      [append, { n: 2, Name: 'a' }, /no column "Name".*Did you mean "name"/],
      [append, [2, 'a'], /an array of 2/],
      [append, 'text', /a string/],
      [upsert, { name: 'a' }, /"n" of "strict": it is part of the key/],
    ]) {
      await expect(write(0, [[{ n: 1, name: 'one' }], [record]])).rejects.toThrow(message);
    }
    expect(await numbersIn('strict')).toEqual([]);
    await upsert(0, [numbered(1, 1)]);
    expect(await numbersIn('strict')).toEqual([1]);
  });
});

test('a wrong table, column or password fails at the start, without the password', async () => {
  await sql('CREATE TABLE known (n int)');
  const withPassword = (password) => server.address.replace(/:\w+@/, `:${password}@`);
  for (const [options, url, code] of [
    [{ table: 'Known' }, server.address, 'POSTGRES_NO_TABLE'],
    [{ table: 'known', key: 'm' }, server.address, 'POSTGRES_NO_COLUMN'],
    [{ table: 'known', key: 'n' }, server.address, 'POSTGRES_REFUSED'],
    [{ table: 'known', columns: ['m'] }, server.address, 'POSTGRES_NO_COLUMN'],
    [{ table: 'known', keys: 'n' }, server.address, 'BAD_ARGUMENT'],
    [{ table: 'known', tls: {} }, `${server.address}?sslmode=disable`, 'POSTGRES_REFUSED'],
    [{ table: 'known' }, withPassword('hunter2'), 'POSTGRES_AUTHENTICATION'],
    [{ table: 'known' }, withPassword('x/hunter2'), 'BAD_ARGUMENT'],
    [{ table: 'known' }, withPassword('12/hunter2'), 'BAD_ARGUMENT'],
  ]) {
    const error = await failure(open(options, { url }));
    expect(error.code).toBe(code);
    expect(inspect(error)).not.toMatch(new RegExp(`hunter2|${new URL(server.address).password}`));
  }
});

test("status and the driver's log say why a batch waits, when a task cannot reach the server", async () => {
  await sql('CREATE TABLE awaited (n int)');
  const url = new URL(server.address);
  const port = Number(url.port);
  const clients = [];
  const relay = createServer((client) => {
    clients.push(client);
    pipeline(client, connect(port, '127.0.0.1'), client, () => {});
  });
  onTestFinished(() => void relay.close());
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  url.port = String(relay.address().port);
  const cluster = await startCluster({ workers: 1, cores: 1 });
  const driver = copyJob({ awaited: ['rate', { rowsPerSecond: 2000 }] }, url.href).submit(cluster.url);
  await until(async () => (await numbersIn('awaited')).length > 0);
  relay.close();
  // The driver connected first. It keeps its connection, so only the task can know.
  for (const client of clients.slice(1)) client.destroy();
  await driver.waitFor(/On executor 0: Cannot .*ECONNREFUSED.* Trying again/);
  await cluster.untilStatus(({ applications }) =>
    /^(Held up|Stalled)\. Batch \d+ .*ECONNREFUSED/.test(applications[0].verdict),
  );
});

test('a submitted job is exact when its server and driver are killed, and a frozen driver wakes', async () => {
  await sql('CREATE TABLE counted (n int)');
  const job = copyJob({ counted: ['rate', { rowsPerSecond: 2000 }] }, server.address);
  const count = async () => {
    const [{ rows, next }] = await sql('SELECT count(*)::int AS rows, coalesce(max(n) + 1, 0) AS next FROM counted');
    expect(rows, 'a reader sees whole batches').toBe(next);
    return rows;
  };
  async function progress(driver) {
    for (let step = 0; step < 3; step++) {
      const before = await count();
      await until(
        async () => (await count()) > before,
        () => driver.stderr,
      );
    }
  }
  const first = job.submit('local[2]');
  await progress(first);
  await server.restart();
  await progress(first);
  first.signalGroup('SIGKILL');
  const frozen = job.submit('local[1]');
  await progress(frozen);
  frozen.signalGroup('SIGSTOP');
  const last = job.submit('local-cluster[1,2,1024]');
  await progress(last);
  frozen.signalGroup('SIGCONT');
  expect(await frozen.exited).not.toBe(0);
  await progress(last);
  last.signal('SIGTERM');
  expect(await last.exited).toBe(0);

  const numbers = await numbersIn('counted');
  expect(numbers).toEqual(numbers.map((_, n) => n));
  const { password } = new URL(server.address);
  const stored = readdirSync(job.dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const texts = [
    first.stderr,
    frozen.stderr,
    ...stored.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')),
  ];
  expect(texts.filter((text) => text.includes(password))).toEqual([]);
}, 120_000);
