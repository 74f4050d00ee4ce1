// What a broker sends. No broker runs here: the tests under test/services show that sound answers are read rightly.
import { ok } from 'node:assert';
import { findCoordinator } from '../../../packages/connectors/src/kafka/protocol/coordinator-requests.js';
import {
  type Address,
  fetch,
  listOffsets,
  metadata,
} from '../../../packages/connectors/src/kafka/protocol/log-requests.js';
import { Reader, Writer } from '../../../packages/connectors/src/kafka/protocol/wire.js';
import { AT, ATTRIBUTE, siftBatches } from '../../../packages/connectors/src/kafka/records/batch-format.js';
import {
  COMPRESSIONS,
  loadCompressor,
  loadDecompressor,
} from '../../../packages/connectors/src/kafka/records/codecs.js';
import { RecordDecoder } from '../../../packages/connectors/src/kafka/records/decode.js';
import { BatchBuilder, sealed } from '../../../packages/connectors/src/kafka/records/encode.js';
import { mutate } from '../mutate.js';
import type { Random } from '../random.js';
import { attempt, originalOrRefused, REFUSED, same, type Target } from '../target.js';

const RANGE = { topic: 'topic', partition: 0, to: Number.MAX_SAFE_INTEGER };
const PRODUCER = { transactionalId: 'id', id: 7n, epoch: 0 };
const ZSTD = 4;

/** A zstd frame of one block that is not compressed. */
function zstdStored(bytes: Buffer): Buffer {
  const head = Buffer.from('28b52ffd0058000000', 'hex');
  head.writeUIntLE(bytes.length * 8 + 1, 6, 3);
  return Buffer.concat([head, bytes]);
}

/** The records of a batch by the protocol's guide, in exact arithmetic. Undefined unless each length adds up. */
function recordsModel(bytes: Buffer, count: number) {
  let at = 0;
  const varint = (): number => {
    let value = 0n;
    for (let shift = 0n; shift < 70n; shift += 7n) {
      const byte = bytes.readUInt8(at++);
      value |= BigInt(byte & 127) << shift;
      if (byte < 128) return Number((value >> 1n) ^ -(value & 1n));
    }
    throw new Error('too long');
  };
  const field = (): Buffer | null => {
    const length = varint();
    at += Math.max(0, length);
    return length < 0 ? null : bytes.subarray(at - length, at);
  };
  try {
    const records = Array.from({ length: count }, () => {
      const length = varint();
      const end = at++ + length;
      const [, offset, key, value] = [varint(), varint(), field(), field()];
      const headers = [];
      for (let left = varint(); left > 0; left--) headers.push([String(field()), field()]);
      ok(at === end, 'a wrong length');
      return { offset, key, value, headers };
    });
    return at === bytes.length ? records : undefined;
  } catch {
    return undefined;
  }
}

async function readBatches(bytes: Buffer) {
  const decoder = new RecordDecoder(RANGE, { format: 'bytes', keyFormat: 'bytes', includeHeaders: true });
  const aborted = [{ producerId: 1n, firstOffset: 0 }];
  const { batches, next } = siftBatches({ batches: bytes, aborted }, 0, RANGE.to, 'topic-0');
  for (const batch of batches)
    decoder.add(batch, 0, await loadDecompressor(batch.readInt16BE(AT.attributes) & ATTRIBUTE.codec));
  const records = decoder.take().records.map(({ offset, key, value, headers }) => ({ offset, key, value, headers }));
  return { records, next };
}

export const kafkaBatches: Target = async () => {
  const compressors = [...(await Promise.all(COMPRESSIONS.map(loadCompressor))), zstdStored];
  return (random) => {
    const builder = new BatchBuilder(2 ** 20);
    const field = () => (random.oneIn(4) ? null : random.bytes(random.below(12)));
    const count = 1 + random.below(4);
    for (let index = 0; index < count; index++)
      builder.tryAdd({
        key: field(),
        value: field(),
        timestamp: index,
        headers: random.list(2, () => ['name', field()]),
      });
    const layer = random.pick(['records', 'records', 'compressed', 'header', 'wire'] as const);
    const codec = random.oneIn(20) ? ZSTD : random.below(COMPRESSIONS.length);
    let plain: Buffer = Buffer.alloc(0);
    let isWhole = true;
    const damage = (where: typeof layer, bytes: Buffer): Buffer => {
      const changed = where === layer ? mutate(random, bytes) : Buffer.from(bytes);
      isWhole &&= changed.equals(bytes);
      return changed;
    };
    const batch = builder.finish(codec, (bytes) => {
      plain = damage('records', bytes);
      return damage('compressed', compressors[codec]?.(plain) ?? plain);
    });
    if (layer === 'header')
      batch[AT.attributes + 1] = (batch[AT.attributes + 1] ?? 0) | random.pick([0, ATTRIBUTE.control]);
    damage('header', batch.subarray(AT.attributes)).copy(batch, AT.attributes);
    const sound = sealed(batch, PRODUCER, 0);
    // No checksum covers the first offset or the length.
    const input = Buffer.concat([sound.subarray(0, AT.magic), damage('wire', sound.subarray(AT.magic))]);
    async function check() {
      const read = await attempt(layer === 'header' ? '' : 'topic-0', () => readBatches(input));
      if (read !== REFUSED)
        ok(
          read.records.every(({ offset }) => offset < read.next),
          'An offset is past its batch.',
        );
      if (layer === 'header' || (layer === 'compressed' && !isWhole)) return read;
      // A fetch may end in the middle of a batch, which the next one then starts with.
      if (input.length < sound.length) return originalOrRefused(read, { records: [], next: 0 }, false);
      return originalOrRefused(read, { records: recordsModel(plain, count), next: count }, isWhole);
    }
    return { input, check };
  };
};

const BROKER = { host: 'broker', port: 9092 };
const isAddress = ({ port }: Address): boolean => port >= 0 && port <= 65_535;

function answers(flexible: boolean) {
  const out = () => new Writer(flexible).int32(0);
  const [topics, offsets, fetched] = [out(), out(), out().int16(0).int32(0)];
  topics
    .structs([1], (id) => topics.int32(id).string(BROKER.host).int32(BROKER.port).string(null))
    .string('c')
    .int32(1);
  topics.structs(['topic'], (name) => {
    (flexible ? topics.int16(0).string(name).uuid('') : topics.int16(0).string(name)).int8(0);
    topics.structs([1, 0], (partition) => {
      topics.int16(0).int32(partition).int32(1);
      (flexible ? topics.int32(0).array([], topics.int32) : topics).array([1], topics.int32).array([1], topics.int32);
    });
    if (flexible) topics.int32(0);
  });
  offsets.structs(['topic'], (name) =>
    offsets.string(name).structs([0], () => offsets.int32(0).int16(0).int64(0).int64(42)),
  );
  fetched.structs(['topic'], (name) =>
    (flexible ? fetched.uuid('1') : fetched.string(name)).structs([0], () => {
      fetched
        .int32(0)
        .int16(0)
        .int64(9)
        .int64(9)
        .int64(0)
        .structs([5], (id) => fetched.int64(id).int64(3));
      (flexible ? fetched.int32(-1) : fetched).bytes(Buffer.from('batches'));
    }),
  );
  const topic = { name: 'topic', id: '', error: 0, internal: false, leaders: [BROKER, BROKER] };
  return [
    {
      written: topics,
      expected: [topic],
      read(answer: Reader) {
        const found = metadata(null).read(answer, flexible ? 10 : 4);
        for (const { leaders } of found) {
          ok(leaders.length < 2 ** 20, 'A topic has more partitions than its answer has bytes.');
          ok(
            leaders.every((leader) => !leader || isAddress(leader)),
            'No socket could connect to this port.',
          );
        }
        return found;
      },
    },
    { written: offsets, expected: [['topic-0', 42]], read: (answer: Reader) => listOffsets([], 'end').read(answer, 2) },
    {
      written: fetched,
      expected: { aborted: [{ producerId: 5n, firstOffset: 3 }], batches: Buffer.from('batches') },
      read: (answer: Reader) => fetch({ ...RANGE, topicId: '1' }, 0, 1).read(answer, flexible ? 13 : 10),
    },
    {
      written: out().int16(0).string(null).int32(1).string(BROKER.host).int32(BROKER.port),
      expected: BROKER,
      read(answer: Reader) {
        const address = findCoordinator('group', 'g').read(answer, 2);
        ok(isAddress(address), 'No socket could connect to this port.');
        return address;
      },
    },
  ].map((sample) => ({ ...sample, flexible, original: Buffer.concat(sample.written.parts) }));
}

export const kafkaAnswers: Target = async () => {
  const samples = [...answers(false), ...answers(true)];
  return (random: Random) => {
    const { original, flexible, read, expected } = random.pick(samples);
    const input = mutate(random, original);
    async function check() {
      const value = await attempt('Kafka', (): unknown => read(new Reader(input, flexible)));
      return input.equals(original) ? same(value, expected) : value;
    }
    return { input, check };
  };
};
