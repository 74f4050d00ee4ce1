import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Context, foreachBatchSink, memorySink } from 'millrace';
import { kafkaSource } from 'millrace/kafka';
import { expect, it, onTestFinished } from 'vitest';
import { tempDir, until } from '../../harness.js';
import { numbersIn, range, startProxy, valued } from './harness.js';

const FETCH = 1;
const API_VERSIONS = 18;
const inOrder = (records) => records.toSorted((a, b) => a.partition - b.partition || a.offset - b.offset);
const plain = ({ headers, ...record }) => record;
const offsetsOf = (records) => records.map(({ offset }) => offset);

export function sourceCases({ broker, java, stream }) {
  async function follow(options, checkpoint) {
    const sink = memorySink();
    const source = kafkaSource({ brokers: broker.address, ...options });
    return { sink, ...(await stream((ssc) => ssc.stream(source).writeTo(sink), checkpoint)) };
  }
  async function readAll(options, checkpoint) {
    const running = await follow(options, checkpoint);
    await running.idle();
    await running.stop();
    return inOrder(running.sink.records);
  }
  async function topicOf(topic, records, options) {
    await java('create', topic, options);
    await java('write', topic, { records });
  }

  it('reads every codec as the Java consumer does, with keys, headers, timestamps and tombstones', async () => {
    await java('create', 'codecs', { partitions: 3 });
    const now = Date.now();
    for (const codec of ['none', 'gzip', 'snappy', 'lz4', 'zstd']) {
      const records = range(3000).map((n) => ({
        key: n % 7 ? `clé ${n}` : null,
        value: n % 100 ? `${codec} ✓ ${'ab'.repeat(n === 1 ? 200_000 : n % 90)}${n}` : n ? null : '',
        timestamp: now - ((n * 7919) % 100_000),
        headers:
          n % 3
            ? []
            : [
                ['trace', `t${n}`],
                ['trace', null],
              ],
      }));
      await java('write', 'codecs', { records, config: { 'compression.type': codec, 'linger.ms': '500' } });
    }
    const read = await readAll({ topics: 'codecs', includeHeaders: true });
    const asText = (record) => ({
      ...record,
      headers: record.headers.map(([name, bytes]) => [name, bytes && `${bytes}`]),
    });
    expect(read).toHaveLength(15_000);
    expect(read.map(asText)).toEqual(inOrder(await java('read', 'codecs')));
  });

  it('with availableNow, reads what was there at the start, within its limits, and leaves the rest', async () => {
    await topicOf('backlog', valued(range(30)));
    const context = new Context({ master: 'local[1]', conf: { 'log.level': 'error' } });
    onTestFinished(() => context.stop());
    const checkpoint = tempDir();
    async function runOnce(limits, meanwhile) {
      const batches = [];
      const sink = foreachBatchSink(async (rdd) => {
        if (batches.push(numbersIn(await rdd.collect())) === 1) await meanwhile?.();
      });
      const source = kafkaSource({ brokers: broker.address, topics: 'backlog', ...limits });
      const query = await context.readStream(source).writeStream(sink, { trigger: 'availableNow', checkpoint });
      await query.awaitTermination();
      return batches;
    }
    const writeMore = () => java('write', 'backlog', { records: valued(range(12, 30)) });
    expect(await runOnce({ maxRecordsPerBatch: 20 }, writeMore)).toEqual([range(20), range(10, 20)]);
    expect((await runOnce({ maxRatePerPartition: 5 })).flat()).toEqual(range(12, 30));
    expect(await runOnce({})).toEqual([]);
  });

  it('speaks the older request versions of a server that offers no others', async () => {
    await topicOf('old', valued(range(10)), { config: { 'message.timestamp.type': 'LogAppendTime' } });
    for (const fetchVersion of [4, 10]) {
      const caps = { 1: fetchVersion, 2: 2, 3: 4, 8: 3, 10: 1 };
      const brokers = await startProxy(broker.address, (key, answer) => {
        for (let at = 14; key === API_VERSIONS && at < answer.length; at += 6)
          answer.writeInt16BE(caps[answer.readInt16BE(at)] ?? answer.readInt16BE(at + 4), at + 4);
      });
      const groupId = `old-${fetchVersion}`;
      const running = await follow({ brokers, topics: 'old', groupId });
      await running.reach(async () => (await java('groupOffsets', '', { group: groupId }))['old-0'] === 10);
      expect(running.sink.records).toEqual((await java('read', 'old')).map(plain));
    }
  });

  it('leaves out aborted transactions that span fetches, and waits for an open one', async () => {
    await java('create', 'txn');
    const write = (transaction, values, outcome) =>
      java('write', 'txn', { transaction, outcome, records: valued(values) });
    const junk = range(1500).map(() => 'x'.repeat(1000));
    for (const round of range(4)) {
      await write('a', junk, round === 3 ? 'abort' : undefined);
      await write('b', range(100, round * 100), 'commit');
    }
    await write('a', [400], 'commit');
    await write('a', junk, 'abort');
    await write('a', [401]);
    await write(undefined, [402]);
    const [whole, stepwise] = [
      await follow({ topics: 'txn' }),
      await follow({ topics: 'txn', maxRecordsPerBatch: 777 }),
    ];
    for (const running of [whole, stepwise]) {
      await running.idle();
      expect(numbersIn(running.sink.records)).toEqual(range(401));
    }
    await write('a', [], 'commit');
    for (const running of [whole, stepwise]) {
      await running.reach(() => running.sink.records.length >= 403);
      expect(running.sink.records).toEqual((await java('read', 'txn')).map(plain));
    }
  });

  it('reads a compacted topic, gaps and all', async () => {
    const config = { 'cleanup.policy': 'compact', 'segment.ms': '1', 'min.cleanable.dirty.ratio': '0.01' };
    const records = range(2000).map((n) => ({ key: `k${n % 97 ? n % 5 : n}`, value: `${n}` }));
    await topicOf('compact', records, { config });
    await java('write', 'compact', { transaction: 'a', outcome: 'abort', records: [{ key: 'k1', value: 'no' }] });
    await java('write', 'compact', { records: [{ key: 'last', value: 'one' }] });
    await until(async () => (await java('read', 'compact')).length === new Set(records.map(({ key }) => key)).size + 1);
    const read = await readAll({ topics: 'compact', maxRecordsPerBatch: 150 });
    expect(read).toEqual((await java('read', 'compact')).map(plain));
  });

  it('finds added partitions and newly matching topics, and shows its progress in a group', async () => {
    await topicOf('grow-a', valued([0]));
    const running = await follow({ topics: /^grow-/g, startingOffsets: 'latest', groupId: 'watch' });
    await java('grow', 'grow-a', { partitions: 2 });
    await java('write', 'grow-a', { records: [0, 1].map((partition) => ({ partition, value: `${partition + 1}` })) });
    await topicOf('grow-b', valued([3, 4]));
    await running.reach(() => running.sink.records.length >= 4);
    await running.stop();
    expect(numbersIn(running.sink.records)).toEqual([1, 2, 3, 4]);
    expect(await java('groupOffsets', '', { group: 'watch' })).toEqual({ 'grow-a-0': 2, 'grow-a-1': 1, 'grow-b-0': 2 });
  });

  it('starts at given offsets or a timestamp, and resolves latest once', async () => {
    const now = Date.now();
    await topicOf(
      'start',
      range(10).map((n) => ({ value: `${n}`, timestamp: now + n })),
    );
    const from = async (startingOffsets, checkpoint) =>
      offsetsOf(await readAll({ topics: 'start', startingOffsets }, checkpoint));
    expect(await from({ start: { 0: 7 } })).toEqual([7, 8, 9]);
    expect(await from({ timestamp: new Date(now + 8) })).toEqual([8, 9]);
    expect(await from({ timestamp: now + 1e6 })).toEqual([]);
    await expect(from({ start: { 0: 11 } })).rejects.toThrow('asks for 11 in start-0, which runs from 0 to 10');
    await expect(from({ start: { 1: 0 } })).rejects.toThrow('start-1, which is not among the partitions');
    const checkpoint = tempDir();
    expect(await from('latest', checkpoint)).toEqual([]);
    await java('write', 'start', { records: valued([10]) });
    expect(await from('latest', checkpoint)).toEqual([10]);
  });

  it('cuts a large range over tasks, and keeps to a rate', async () => {
    await topicOf('large', valued(range(30_000)));
    const parts = [];
    const source = kafkaSource({ brokers: broker.address, topics: 'large', format: 'json' });
    const sink = foreachBatchSink(async (rdd) => void parts.push(...(await rdd.glom().collect())));
    const running = await stream((ssc) => ssc.stream(source).writeTo(sink));
    await running.idle();
    expect(parts.length).toBeGreaterThan(running.batches.filter(({ numRecords }) => numRecords > 0).length);
    expect(parts.flat().map(({ value }) => value)).toEqual(range(30_000));

    const startedMs = Date.now();
    const slow = await follow({ topics: 'large', maxRatePerPartition: 10 });
    await slow.reach(() => slow.sink.records.length >= 13);
    expect(slow.sink.records.length).toBeLessThanOrEqual(10 + (Date.now() - startedMs) / 100);
  });

  it('stops at expired offsets and at a topic made again, unless told to go on', async () => {
    const checkpoint = tempDir();
    const resume = async (failOnDataLoss) => numbersIn(await readAll({ topics: 'loss', failOnDataLoss }, checkpoint));
    await topicOf('loss', valued(range(3)));
    expect(await resume(true)).toEqual([0, 1, 2]);
    await java('write', 'loss', { records: valued(range(4, 3)) });
    await java('expire', 'loss', { before: 5 });
    await expect(resume(true)).rejects.toThrow('offsets 3 to 4 of loss-0 were removed before they were read');
    expect(await resume(false)).toEqual([5, 6]);
    await java('delete', 'loss');
    await expect(resume(true)).rejects.toThrow("the topic 'loss' was deleted.");
    await topicOf('loss', valued(range(10, 100)));
    await expect(resume(true)).rejects.toMatchObject({
      code: 'KAFKA_DATA_LOSS',
      message: expect.stringContaining('made again'),
    });
    expect(await resume(false)).toEqual(range(10, 100));
  });

  it('sets aside what it cannot decode, and notices loss in a batch that runs again', async () => {
    const [checkpoint, other] = [tempDir(), tempDir()];
    await topicOf('bad', [...valued([0, '{oops', 2]), { value: { hex: '22ff22' } }, { value: '\uFEFF4' }]);
    const options = { brokers: broker.address, topics: 'bad', format: 'json' };
    for (const folder of [checkpoint, other])
      await expect(readAll(options, folder)).rejects.toThrow('at topic bad, partition 0, offset 1');
    await java('expire', 'bad', { before: 1 });
    await expect(readAll(options, checkpoint)).rejects.toThrow('offsets 0 to 0 of bad-0 were removed');

    const [good, letters] = [memorySink(), memorySink()];
    const running = await stream((ssc) => {
      ssc.deadLetters(letters);
      ssc.stream(kafkaSource({ ...options, failOnDataLoss: false })).writeTo(good);
    }, checkpoint);
    await running.idle();
    expect(numbersIn(good.records)).toEqual([2, 4]);
    expect(letters.records.map(({ record, origin }) => [Buffer.from(record.value).toString('hex'), origin])).toEqual([
      [Buffer.from('{oops').toString('hex'), 'topic bad, partition 0, offset 1'],
      ['22ff22', 'topic bad, partition 0, offset 3'],
    ]);
    const sizes = await readAll({ topics: 'bad', format: (bytes) => bytes.length });
    expect(sizes.map(({ value }) => value)).toEqual([5, 1, 3, 4]);

    await java('delete', 'bad');
    await topicOf('bad', valued(range(9)));
    await expect(readAll(options, other)).rejects.toThrow('deleted and made again');
  });

  it('refuses a record batch whose checksum is wrong', async () => {
    await topicOf('crc', valued(['pay 100']));
    const brokers = await startProxy(broker.address, (key, answer) => {
      if (key === FETCH && answer.includes('pay 100')) answer.write('pay 900', answer.indexOf('pay 100'));
    });
    await expect(readAll({ brokers, topics: 'crc' })).rejects.toThrow('offset 0 of crc-0 is damaged: its checksum');
  });

  it('logs in over TLS, names what is wrong, and stores no password', async () => {
    await topicOf('secure', valued([1]));
    const { address: brokers, ca, username, password } = broker.secure;
    const options = (sasl, tls = { ca }) => ({ brokers, topics: 'secure', tls, sasl: { username, password, ...sasl } });
    for (const mechanism of ['PLAIN', 'SCRAM-SHA-256', 'scram-sha-512']) {
      const checkpoint = tempDir();
      expect(numbersIn(await readAll(options({ mechanism }), checkpoint))).toEqual([1]);
      const files = readdirSync(checkpoint, { recursive: true, withFileTypes: true }).filter((file) => file.isFile());
      const stored = files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join();
      expect([stored.includes('secure'), stored.includes(password)]).toEqual([true, false]);
      const error = await readAll(options({ mechanism, password: 'hunter2' })).catch((error) => error);
      expect(error.code).toBe('KAFKA_AUTHENTICATION');
      expect(error.stack + error.hint).not.toContain('hunter2');
    }
    await expect(readAll(options({ mechanism: 'PLAIN' }, true))).rejects.toMatchObject({ code: 'KAFKA_TLS' });
    await expect(readAll(options({ mechanism: 'PLAIN' }, false))).rejects.toMatchObject({ code: 'KAFKA_PROTOCOL' });
    const anonymous = { brokers, topics: 'secure', tls: { ca }, retryFor: 100 };
    await expect(readAll(anonymous)).rejects.toMatchObject({
      code: 'KAFKA_UNAVAILABLE',
      hint: expect.stringContaining('sasl'),
    });
    await expect(readAll({ topics: 'absent' })).rejects.toThrow("The Kafka topic 'absent' does not exist.");
  });
}
