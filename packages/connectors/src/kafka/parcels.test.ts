import { expect, it } from 'vitest';
import { labelParcels, pack, sendFromTask } from './parcels.js';
import { crc32c } from './records/checksums.js';
import { loadDecompressor } from './records/codecs.js';

const packing = { compression: 'none', maxBatchBytes: 500 };
const where = { partitions: 1, timeMs: 0, turn: 0 };

it('gives the standard check value of CRC-32C', () => {
  expect(crc32c(Buffer.from('123456789'))).toBe(0xe3069283);
});

it('keeps record batches within their size', async () => {
  const parcels = await pack(packing, where, Array(100).fill('é'.repeat(40)));
  expect(Math.max(...parcels.map(([, batch]) => batch.length))).toBeLessThanOrEqual(500);
});

it('sends nothing from a task whose records differ from those that the driver saw', async () => {
  const labels = labelParcels(await pack(packing, where, ['a', 'b']));
  const crcs = new Map([[0, labels.map(({ crc }) => crc)]]);
  const sending = sendFromTask({ brokers: [] }, {}, crcs, await pack(packing, where, ['b', 'a']));
  await expect(sending).rejects.toMatchObject({ code: 'KAFKA_OUTPUT_CHANGED' });
});

it.each([
  [{ partition: () => 1 }, 'the partition 1, and the topic has 0 to 0'],
  [{ timestamp: () => new Date('never') }, 'the timestamp NaN'],
  [{ value: async () => 1 }, 'a promise'],
])('refuses what a mapping gives: %#', async (mapping, message) => {
  await expect(pack({ ...packing, ...mapping }, where, ['a'])).rejects.toThrow(message);
});

it.each([1, 2, 3, 4])('throws on damaged data of codec %i', async (codec) => {
  const decompress = await loadDecompressor(codec);
  expect(() => decompress(Buffer.from('this is not compressed'))).toThrow();
});
