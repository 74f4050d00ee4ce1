// `npm run record [-- -t NAME]` records the fixtures of the release in package.json, and never replaces one.
// It runs under vitest for the sake of the harness. Programs see their folder as /srv, in a mount namespace, so that
// no path of this machine is stored.
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { encodeValue, hashKey } from '@millrace/serde';
import { openStore } from '@millrace/storage';
import { Etcd3 } from 'etcd3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { etcd } from '../../scripts/services/etcd.js';
import { kafka } from '../../scripts/services/kafka.js';
import { postgres } from '../../scripts/services/postgres.js';
import { clusterAt, startMaster } from '../cluster-harness.js';
import { CLI, ROOT, runMillrace, start, tempDir, until } from '../harness.js';
import { useRemoteStore } from '../services/fixtures/remote-stores.js';
import { sqlAt, useService } from '../services/harness.js';
import { range, useJavaClient, valued } from '../services/kafka/harness.js';
import { FOLDER, feedWords } from './releases.js';

const [release] = /^\d+\.\d+/.exec(JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')).version);
/** A later master asks whether a recorded worker still listens. At this address, nothing else will. */
const WORKER_HOST = '127.0.0.77';

/** `make` fills the folder `dir`, which the commands of `millrace` see as /srv/NAME. */
function record(name, make) {
  test(name, async () => {
    const target = join(FOLDER, release, 'stored', name);
    if (existsSync(target)) throw new Error(`${target} exists. A release's fixtures are never replaced.`);
    const srv = tempDir({ 'ignored.txt': 'the\n' });
    const dir = join(srv, name);
    mkdirSync(dir);
    cpSync(join(FOLDER, release, 'programs'), join(srv, 'programs'), { recursive: true });
    const env = { ...process.env, TMPDIR: tempDir(), FIXTURE: `/srv/${name}` };
    const inNamespace = ['--map-root-user', '--mount', 'sh', '-c', 'mount --bind "$0" /srv && exec "$@"', srv];
    const millrace = (...args) => start('unshare', [...inNamespace, process.execPath, CLI, ...args], { env });
    const step = async (step, address = '', folder = '/srv') => {
      const job = millrace(
        'submit',
        '--master',
        'local[2]',
        '/srv/programs/main.ts',
        folder,
        step,
        `${name}=${address}`,
      );
      expect(await job.exited, job.stderr).toBe(step === 'begin' ? 0 : 'SIGKILL');
    };
    const save = (file, value) => writeFileSync(join(dir, file), `${JSON.stringify(value, undefined, 2)}\n`);
    await make({ dir, millrace, step, save });
    cpSync(dir, target, { recursive: true });
  });
}

const STEPS = {
  ...{ rate: ['crash'], receivers: ['begin', 'crash', 'crashAgain'] },
  ...Object.fromEntries(['append', 'update', 'complete', 'files'].map((name) => [name, ['begin', 'crash']])),
};
for (const [name, steps] of Object.entries(STEPS)) {
  record(name, async ({ step }) => {
    for (const each of steps) await step(each);
  });
}

record('chunks', async ({ dir, save }) => {
  const { KEYS, VALUES } = await import(`./${release}/programs/inputs.ts`);
  writeFileSync(join(dir, 'values.chunk'), encodeValue(VALUES, { durable: true }));
  save(
    'hashes.json',
    KEYS.map((key) => hashKey(key)),
  );
});

/** Resolves to the means to start supervised jobs, and to end the whole cluster as a power cut would. */
async function startRecordedCluster({ dir, millrace }, args = []) {
  const master = await startMaster({ args: ['--recovery-dir', join(dir, 'recovery'), ...args] });
  const worker = millrace('worker', master.url, '--host', WORKER_HOST, '--cores', '8', '--memory', '16g');
  const submit = (name, flags, ...rest) =>
    millrace(
      ...['submit', '--master', master.url, '--name', name, '--total-executor-cores', '1', '--class', 'main'],
      ...['--files', '/srv/ignored.txt', ...flags, '/srv/programs/supervised.ts', name, ...rest],
    );
  return {
    submit,
    cluster: clusterAt(master.url),
    async supervise(name) {
      const submitted = submit(name, ['--deploy-mode', 'cluster', '--supervise']);
      expect(await submitted.exited, submitted.stderr).toBe(0);
      await feedWords(join(dir, name), 'a the a b', 'b');
      return submitted.stdout.trim();
    },
    async cut() {
      for (const daemon of [master, worker]) {
        daemon.signalGroup('SIGKILL');
        await daemon.exited;
      }
    },
  };
}

record('master', async (rig) => {
  const { submit, supervise, cluster, cut } = await startRecordedCluster(rig);
  await cluster.run('stop', [await supervise('stopped')]);
  rmSync(join(rig.dir, 'stopped'), { recursive: true });
  await supervise('running');
  submit(
    'upgrading',
    ['--replace', await supervise('upgrading'), '--conf', 'streaming.checkpoint.drop=totals'],
    'stuck',
  );
  await until(async () => {
    const { stdout } = await runMillrace(['checkpoint', 'inspect', '--json', join(rig.dir, 'upgrading/checkpoint')]);
    const { unfinished, operators } = JSON.parse(stdout);
    return unfinished && operators[0].name === 'renamed';
  });
  await cut();
});

// A bucket cannot append, so this checkpoint's log has tails. It is kept as files, and resumed from a disk.
describe('in a bucket', () => {
  useRemoteStore('s3');
  record('dstreams', async ({ dir, step }) => {
    await step('crash', '', 's3://millrace');
    const [bucket, disk] = [await openStore('s3://millrace/dstreams'), await openStore(dir)];
    const copy = async (folder) => {
      for (const { name, kind } of await bucket.list(folder)) {
        const path = `${folder}/${name}`;
        await (kind === 'directory' ? copy(path) : disk.write(path, await bucket.read(path)));
      }
    };
    await copy('checkpoint');
  });
});

describe('services', () => {
  const [store, database, broker] = [etcd, postgres, kafka].map((service) => useService(service));
  const java = useJavaClient(broker);

  record('etcd', async (rig) => {
    const { supervise, cut } = await startRecordedCluster(rig, ['--etcd', store.address]);
    await supervise('running');
    await cut();
    const client = new Etcd3({ hosts: store.address });
    onTestFinished(() => client.close());
    const { kvs } = await client.getAll().exec();
    const lasting = kvs.filter(({ lease }) => lease === '0');
    rig.save('keys.json', Object.fromEntries(lasting.map(({ key, value }) => [String(key), value.toString('base64')])));
  });

  record('postgres', async ({ step, save }) => {
    const sql = (text) => sqlAt(database.address, text);
    await sql('CREATE TABLE numbers (n integer)');
    await step('crash', database.address);
    const tables = await sql(`
      SELECT relname AS name, format('CREATE %s TABLE %I (%s)', CASE relpersistence WHEN 'u' THEN 'UNLOGGED' END, relname,
        concat_ws(', ',
          (SELECT string_agg(format('%I %s%s', attname, format_type(atttypid, atttypmod), CASE WHEN attnotnull THEN ' NOT NULL' END),
             ', ' ORDER BY attnum) FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0),
          (SELECT string_agg(pg_get_constraintdef(oid), ', ') FROM pg_constraint WHERE conrelid = c.oid AND contype = 'p'))) AS create
      FROM pg_class c WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace ORDER BY relname`);
    for (const table of tables) table.rows = await sql(`SELECT * FROM ${table.name}`);
    save('tables.json', tables);
  });

  record('kafka', async ({ step, save }) => {
    for (const topic of ['kept-in', 'kept-out']) await java('create', topic);
    await java('write', 'kept-in', { records: valued(range(8)) });
    await step('crash', broker.address);
    const group = (await java('groups')).find((name) => name.endsWith('-kept-out'));
    const valuesOf = async (topic) => (await java('read', topic)).map(({ value }) => value);
    save('broker.json', {
      topics: { 'kept-in': await valuesOf('kept-in'), 'kept-out': await valuesOf('kept-out') },
      inputTopicId: await java('topicId', 'kept-in'),
      marker: { group, note: await java('note', 'kept-out', { group }) },
    });
  });
});
