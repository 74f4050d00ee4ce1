import { expect, it } from 'vitest';
import { checkedRuns, labelParcels, pack, sendFromTask } from './parcels.js';
import { crc32c } from './records/checksums.js';
import { loadDecompressor } from './records/codecs.js';

const packing = { compression: 'none', maxBatchBytes: 500 };
const where = { partitions: 1, timeMs: 0, turn: 0 };

it('gives the standard check value of CRC-32C', () => {
  expect(crc32c(Buffer.from('123456789'))).toBe(0xe3069283);
});

it('keeps record batches within their size', async () => {
  const parcels = [...(await pack(packing, where, Array(100).fill('é'.repeat(40))))];
  expect(Math.max(...parcels.map(([, batch]) => batch.length))).toBeLessThanOrEqual(500);
});

it('sends nothing from a task whose records differ from those that the driver saw', async () => {
  const labels = labelParcels(await pack(packing, where, ['a', 'b']));
  const crcs = new Map([[0, labels.map(({ crc }) => crc)]]);
  const sending = sendFromTask({ brokers: [] }, { sequences: [] }, crcs, await pack(packing, where, ['b', 'a']));
  await expect(sending).rejects.toMatchObject({ code: 'KAFKA_OUTPUT_CHANGED' });
});

it('packs and sends as it reads, however large the partition', async () => {
  function* endless(item) {
    for (;;) yield item;
  }
  const [parcel] = await pack({ ...packing, maxBatchBytes: 2 ** 20 }, where, endless('x'.repeat(600_000)));
  const [run] = checkedRuns(endless(parcel), new Map([[0, Array(1000).fill(crc32c(parcel[1]))]]), new Map());
  expect(run).toHaveLength(Math.ceil(2 ** 24 / parcel[1].length));
});

it('refuses a partition that has lost its last parcel', async () => {
  const parcels = [...(await pack(packing, where, Array(20).fill('x'.repeat(80))))];
  const crcs = new Map([[0, labelParcels(parcels).map(({ crc }) => crc)]]);
  expect([...checkedRuns(parcels, crcs, new Map())]).toEqual([parcels]);
  expect(() => [...checkedRuns(parcels.slice(0, -1), crcs, new Map())]).toThrow('differed when computed again');
});

it.each([
  [{ partition: () => 1 }, 'the partition 1, and the topic has 0 to 0'],
  [{ timestamp: () => new Date('never') }, 'the timestamp NaN'],
  [{ value: async () => 1 }, 'a promise'],
])('refuses what a mapping gives: %#', async (mapping, message) => {
  await expect(pack({ ...packing, ...mapping }, where, ['a']).then(labelParcels)).rejects.toThrow(message);
});

it.each([1, 2, 3, 4])('throws on damaged data of codec %i', async (codec) => {
  const decompress = await loadDecompressor(codec);
  expect(() => decompress(Buffer.from('this is not compressed'))).toThrow();
});
