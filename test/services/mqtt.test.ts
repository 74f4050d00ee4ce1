import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { mqttSource } from 'millrace/mqtt';
import { connectAsync } from 'mqtt';
import { expect, onTestFinished, test } from 'vitest';
import { mosquitto } from '../../scripts/services/mosquitto.js';
import { runningExecutors, startCluster } from '../cluster-harness.js';
import { copyJob, killExecutorOf, receive } from '../feed-harness.js';
import { tempDir, until } from '../harness.js';
import { useService } from './harness.js';

const broker = useService(mosquitto);
const range = (from, to) => Array.from({ length: to - from }, (_, n) => from + n);

/** Resolves when the broker has acknowledged them all. */
async function publish(topic, numbers, { url = broker.address, ...options } = {}) {
  const client = await connectAsync(url, { reconnectPeriod: 0 });
  await Promise.all(numbers.map((n) => client.publishAsync(topic, String(n), { qos: 1, ...options })));
  await client.endAsync();
}

test('nothing is lost when the executor and the driver are killed with messages in flight, or the broker restarts', async () => {
  await publish('kill/ready', [0], { retain: true });
  const cluster = await startCluster({ workers: 1 });
  const job = copyJob({ messages: ['mqtt', broker.address, { topics: 'kill/#', clientId: 'kill', maxInFlight: 500 }] });
  const submit = () => job.submit(cluster.url, ['--executor-cores', '1', '--conf', 'streaming.receiver.maxRate=1000']);
  let driver = submit();
  const reach = (count) =>
    until(
      () => new Set(job.output('messages')).size >= count,
      () => driver.stderr,
    );
  await reach(1);
  // Nothing can become safe while the driver is frozen, although the receiver reads on.
  driver.signal('SIGSTOP');
  await publish('kill/n', range(0, 200));
  for (const { pid } of runningExecutors(await cluster.status())) process.kill(pid, 'SIGKILL');
  driver.signal('SIGKILL');

  driver = submit();
  await publish('kill/n', range(200, 7000));
  await reach(500);
  await killExecutorOf('messages', driver, cluster);
  await reach(3000);
  await broker.kill('SIGTERM');
  await broker.restart();
  await publish('kill/n', [7000]);
  await until(() => job.output('messages').includes('kill/n 7000'));

  expect([...new Set(job.output('messages'))]).toEqual(['kill/ready 0', ...range(0, 7001).map((n) => `kill/n ${n}`)]);
}, 120_000);

test.each(['5', '3.1.1'])('a graceful stop amid a backlog repeats nothing, in MQTT %s', async (protocol) => {
  const topic = `stop/${protocol}`;
  const source = () => mqttSource(broker.address, { topics: topic, clientId: topic, protocol, maxInFlight: 100 });
  await publish(topic, [-1], { retain: true });
  const first = await receive(source(), { 'streaming.receiver.maxRate': 1000 });
  await until(() => first.records.length > 0);
  expect(first.records).toEqual([{ topic, payload: Buffer.from('-1'), retain: true }]);
  await publish(topic, range(0, 8000));
  await until(() => first.records.length > 200);
  await first.ssc.stop({ graceful: true });
  expect(first.records.length).toBeLessThan(8000);

  const second = await receive(source());
  const numbers = () =>
    [...first.records, ...second.records].filter(({ retain }) => !retain).map(({ payload }) => Number(payload));
  await until(() => numbers().at(-1) === 7999);
  expect(numbers()).toEqual(range(0, 8000));
});

test('QoS 0 messages beyond the limit wait their turn, and a session that the broker lost is reported', async () => {
  await publish('lost', [-1], { retain: true });
  const { records, errors } = await receive(
    mqttSource(broker.address, { topics: 'lost', clientId: 'lost', maxInFlight: 5 }),
  );
  await until(() => records.length > 0);
  await publish('lost', range(0, 500), { qos: 0 });
  await until(() => records.length > 500);
  expect(records.map(({ payload }) => Number(payload))).toEqual(range(-1, 500));
  await broker.restart();
  await until(
    () => errors.some((message) => message.includes("no longer has the session 'lost'")),
    () => errors.join('\n'),
  );
});

test('a wrong password, or a broker that will not do QoS 1, fails the stream', async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'passwords'), '');
  const strict = await mosquitto.start(folder, [`password_file ${join(folder, 'passwords')}`, 'max_qos 0']);
  onTestFinished(() => strict.stop());
  for (const [url, message] of [
    [strict.address.replace('//', '//me:hunter2@'), /refused the connection.*Not authorized/],
    [strict.address, /does not grant 'a' at QoS 1/],
  ]) {
    const error = await (await receive(mqttSource(url, { topics: 'a', clientId: 'strict' }))).ended;
    expect(error.message).toMatch(message);
    expect(inspect(error, { depth: 5 })).not.toContain('hunter2');
  }
});
