// This build must go on from what every release has left in etcd and PostgreSQL. Kafka's case runs with its other tests.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Etcd3 } from 'etcd3';
import { describe, expect, onTestFinished, test } from 'vitest';
import { etcd } from '../../scripts/services/etcd.js';
import { postgres } from '../../scripts/services/postgres.js';
import { copyOf, RELEASES, resume, resumeCluster } from '../compatibility/releases.js';
import { sqlAt, useService } from './harness.js';

describe.each(RELEASES)('from %s', (release) => {
  const [store, database] = [useService(etcd), useService(postgres)];

  test("a master goes on from etcd's records", async () => {
    const dir = join(copyOf(release, ['etcd']), 'etcd');
    const client = new Etcd3({ hosts: store.address });
    onTestFinished(() => client.close());
    for (const [key, value] of Object.entries(JSON.parse(readFileSync(join(dir, 'keys.json'), 'utf8'))))
      await client.put(key).value(Buffer.from(value, 'base64'));
    const drivers = await resumeCluster(dir, ['running'], ['--etcd', store.address]);
    expect(drivers).toMatchObject({ running: { state: 'RUNNING', attempts: 2 } });
  });

  test('postgresSink does not repeat the batch that its tables record', async () => {
    const dir = copyOf(release, ['postgres']);
    const sql = (text, values = []) => sqlAt(database.address, text, values);
    for (const { name, create, rows } of JSON.parse(readFileSync(join(dir, 'postgres/tables.json'), 'utf8'))) {
      await sql(create);
      await sql(`INSERT INTO ${name} SELECT * FROM json_populate_recordset(null::${name}, $1)`, [JSON.stringify(rows)]);
    }
    await resume(release, dir, [`postgres=${database.address}`]);
    expect((await sql('SELECT n FROM numbers ORDER BY n')).map(({ n }) => n)).toEqual([1, 2, 3, 4, 5, 6]);
  });
});
