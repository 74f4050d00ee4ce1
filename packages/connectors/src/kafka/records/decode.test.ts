import { expect, it } from 'vitest';
import { metadata } from '../protocol/log-requests.js';
import { Reader, Writer } from '../protocol/wire.js';
import { AT, ATTRIBUTE, siftBatches } from './batch-format.js';
import { loadDecompressor } from './codecs.js';
import { RecordDecoder } from './decode.js';
import { BatchBuilder, sealed } from './encode.js';

/** A record's length, attributes, time and offset, no key, the value 'v', and no headers. */
const RECORD = '0e' + '000000' + '01' + '0276' + '00';

function read(recordsHex, change = (_batch) => {}) {
  const builder = new BatchBuilder(100);
  builder.tryAdd({ key: null, value: '', timestamp: 0, headers: [] });
  const unsealed = builder.finish(0, () => Buffer.from(recordsHex, 'hex'));
  change(unsealed);
  const fetched = { batches: sealed(unsealed, { id: 1n, epoch: 0 }, 0), aborted: [{ producerId: 2n, firstOffset: 0 }] };
  const decoding = { format: 'text', keyFormat: 'text', includeHeaders: true };
  const decoder = new RecordDecoder({ topic: 't', partition: 0, to: 9 }, decoding);
  for (const batch of siftBatches(fetched, 0, 9, 't-0').batches) decoder.add(batch, 0, (bytes) => bytes);
  return decoder.take().records.map(({ value }) => value);
}

it('reads the record that the others are made from', () => expect(read(RECORD)).toEqual(['v']));

it.each([
  ['it holds more than its count', RECORD + RECORD],
  ['a record has an offset outside it', '0e00000401027600'],
  ["a record's headers do not fill it", '1400000001027602026e40'],
  ['a record is cut short', `26000000${'80'.repeat(12)}00027600`],
  ['its count of records is negative', RECORD, (batch) => batch.writeInt32BE(-1, AT.count)],
  ['a transaction marker is cut short', '0e00', (batch) => batch.writeInt16BE(ATTRIBUTE.control | 16, AT.attributes)],
])('refuses a batch with a sound checksum where %s', (why, hex, change) => {
  expect(() => read(hex, change)).toThrow(`offset 0 of t-0 is damaged: ${why}`);
});

it('refuses snappy and lz4 that would expand past the limit, before it allocates', async () => {
  const [snappy, lz4] = await Promise.all([2, 3].map(loadDecompressor));
  expect(() => snappy(Buffer.from('ffffffff0f00', 'hex'))).toThrow('more than 1 GiB');
  const block = Buffer.concat([Buffer.from('00800000', 'hex'), Buffer.alloc(0x8000)]);
  const frame = Buffer.concat([Buffer.from('04224d18607073', 'hex'), ...Array(300).fill(block)]);
  expect(() => lz4(frame)).toThrow('more than 1 GiB');
});

it.each([
  ['names the port 70000', 70_000, 0],
  ['lists a partition 2000000000', 9092, 2e9],
  ['lists a partition -1', 9092, -1],
])('refuses metadata that %s', (why, port, partition) => {
  const out = new Writer(false).int32(0).int32(1).int32(1).string('host').int32(port).string(null).string('').int32(1);
  out.int32(1).int16(0).string('t').int8(0).int32(1).int16(0).int32(partition).int32(1).int32(0).int32(0);
  expect(() => metadata(null).read(new Reader(Buffer.concat(out.parts), false), 4)).toThrow(why);
});

it('refuses a length that never ends', () => {
  expect(() => new Reader(Buffer.alloc(200, 0x80), true).tags()).toThrow('more than five bytes');
});
