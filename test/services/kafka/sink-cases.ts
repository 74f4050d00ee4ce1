import { cpSync } from 'node:fs';
import { foreachBatchSink } from 'millrace';
import { kafkaSink } from 'millrace/kafka';
import { expect, it } from 'vitest';
import { tempDir } from '../../harness.js';
import { numbersIn, range, startProxy } from './harness.js';

const PRODUCE = 0;
const END_TXN = 26;

/** Batch 0 has these records, dealt to `tasks` tasks. */
const once = (records, tasks = 2) => ({
  kind: 'once',
  open: () => ({
    advance: async (start) => (start ? undefined : { offset: 1, records: records.length }),
    splits: async () => range(tasks).map((task) => records.filter((_, at) => at % tasks === task)),
  }),
  read: (part) => [{ records: part }],
});
const crash = foreachBatchSink(() => Promise.reject(new Error('crash')));
/** Too large to go through the driver. */
const bulky = (n) => `${n}`.padEnd(1000);

export function sinkCases({ broker, java, stream }) {
  const sink = (topic, options) => kafkaSink({ brokers: broker.address, topic, ...options });
  async function write(source, sinks, checkpoint) {
    const running = await stream((ssc) => {
      const records = ssc.stream(source);
      for (const each of sinks) records.writeTo(each);
    }, checkpoint);
    await running.idle();
    await running.stop();
  }

  it('puts keys where the Java client does, in every codec, with headers and timestamps', async () => {
    const now = Date.now();
    const records = range(600).map((n) => ({
      key: `${'é€x😀'.repeat(n % 4)}${'k'.repeat(n % 9)}${n || ''}`,
      value: n % 50 ? `${n}`.repeat(n) : null,
      timestamp: now - ((n * 7919) % 100_000),
      headers: [
        ['n', `${n}`],
        ['none', null],
      ],
    }));
    const codecs = ['none', 'gzip', 'snappy', 'lz4'];
    for (const topic of ['java', ...codecs]) await java('create', topic, { partitions: 7 });
    await java('write', 'java', { records });
    const mapping = {
      key: (r) => r.key,
      value: (r) => r.value,
      timestamp: (r) => r.timestamp,
      headers: (r) => r.headers,
    };
    await write(
      once(records, 1),
      codecs.map((compression) => sink(compression, { ...mapping, compression })),
    );
    const read = async (name) =>
      (await java('read', name)).map(({ topic, ...rest }) => rest).sort((a, b) => a.partition - b.partition);
    const expected = await read('java');
    expect(expected).toHaveLength(600);
    for (const codec of codecs) expect(await read(codec)).toEqual(expected);
  });

  it.each([
    ['small', String],
    ['large', bulky],
  ])('writes a %s batch once when it runs again with other partitions', async (size, value) => {
    const [topic, checkpoint] = [`replay-${size}`, tempDir()];
    await java('create', topic, { partitions: 3 });
    await expect(write(once(range(2000), 2), [sink(topic, { value }), crash], checkpoint)).rejects.toThrow('crash');
    await write(once(range(2000), 5), [sink(topic, { value })], checkpoint);
    expect(numbersIn(await java('read', topic))).toEqual(range(2000));
  });

  it.each([
    ['commit', END_TXN, 2, String, 1],
    ['write from the driver', PRODUCE, 1, String, 2],
    // A broker recognises the last five record batches, so an early retry of the task needs no new transaction.
    ['first write from a task', PRODUCE, 1, bulky, 1],
    ['late write from a task', PRODUCE, 9, bulky, 2],
  ])('writes once when the answer to a %s is lost', async (_, lostKey, nth, value, transactions) => {
    const topic = `lost-${lostKey}-${nth}-${transactions}`;
    await java('create', topic);
    let seen = 0;
    const brokers = await startProxy(broker.address, (key) => (key === lostKey && ++seen === nth ? 'drop' : 'pass'));
    await write(once(range(1000)), [sink(topic, { brokers, value, timeout: '1s', maxBatchSize: '64k' })]);
    expect(seen).toBeGreaterThanOrEqual(nth);
    expect(numbersIn(await java('read', topic))).toEqual(range(1000));
    const withAborted = await java('read', topic, { isolation: 'read_uncommitted' });
    expect(withAborted.length > 1000).toBe(transactions > 1);
  });

  it('refuses to guess when its marker is gone, and lets a new sink join a replay', async () => {
    const checkpoint = tempDir();
    await java('create', 'marker');
    await expect(write(once([1]), [crash], checkpoint)).rejects.toThrow('crash');
    await expect(write(once([1]), [sink('marker'), crash], checkpoint)).rejects.toThrow('crash');
    await java('deleteGroup', '', { group: (await java('groups')).find((group) => group.endsWith('-marker')) });
    await expect(write(once([1]), [sink('marker')], checkpoint)).rejects.toMatchObject({ code: 'KAFKA_MARKER_LOST' });
    expect(numbersIn(await java('read', 'marker'))).toEqual([1]);
    await write(once([1]), [sink('marker', { onLostMarker: 'write' })], checkpoint);
    expect(numbersIn(await java('read', 'marker'))).toEqual([1, 1]);
  });

  it('refuses a checkpoint that is behind the topic', async () => {
    const [checkpoint, backup] = [tempDir(), tempDir()];
    await java('create', 'behind');
    await write(once([1]), [sink('behind')], checkpoint);
    cpSync(checkpoint, backup, { recursive: true });
    for (const _ of range(2)) await write(once([1]), [sink('behind')], checkpoint);
    await expect(write(once([1]), [sink('behind')], backup)).rejects.toMatchObject({ code: 'FENCED' });
  });

  it('names a missing topic, a shared one and a record that is too large, and holds no reader up', async () => {
    await expect(write(once([1]), [sink('nowhere')])).rejects.toMatchObject({ code: 'KAFKA_TOPIC_MISSING' });
    await java('create', 'strict', { config: { 'max.message.bytes': '2000' } });
    await expect(write(once([1]), [sink('strict'), sink('strict')])).rejects.toThrow('its own name');
    const oversized = once(['fits', 'x'.repeat(3000)]);
    await expect(write(oversized, [sink('strict')])).rejects.toThrow('write to strict-0: MESSAGE_TOO_LARGE');
    await write(once([{ a: 1n }]), [sink('strict'), sink('strict', { name: 'copy', value: ({ a }) => a })]);
    expect((await java('read', 'strict')).map(({ value }) => value)).toEqual(['{"a":"1"}', '1']);
  });
}
