// The two hashes that Kafka's formats fix. Node has neither.
import { folded } from '@millrace/storage';

/** Eight tables of 256 entries, for eight bytes a step. */
const TABLES = new Int32Array(8 * 256);
for (let byte = 0; byte < 256; byte++) {
  let crc = byte;
  for (let table = 0; table < 8; table++) {
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
    TABLES[table * 256 + byte] = crc;
  }
}

const entry = (table: number, byte: number): number => TABLES[(table << 8) | (byte & 255)] as number;

function byTables(bytes: Uint8Array, before: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = ~before;
  let at = 0;
  for (const last = bytes.length - 8; at <= last; at += 8) {
    const low = crc ^ view.getInt32(at, true);
    const high = view.getInt32(at + 4, true);
    crc = entry(7, low) ^ entry(6, low >>> 8) ^ entry(5, low >>> 16) ^ entry(4, low >>> 24);
    crc ^= entry(3, high) ^ entry(2, high >>> 8) ^ entry(1, high >>> 16) ^ entry(0, high >>> 24);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ entry(0, crc ^ view.getUint8(at));
  return ~crc >>> 0;
}

const quickCrc32c = folded('foldCrc32c', byTables);

/** CRC-32C, which guards a record batch. */
export const crc32c = (bytes: Uint8Array): number => quickCrc32c(bytes, 0);

const MIX = 0x5bd1e995;
const SEED = 0x9747b28c;

/** The partition that Kafka's Java client picks for a key: MurmurHash2, without its sign bit. */
export function partitionOfKey(key: Buffer, partitions: number): number {
  const tail = key.length & 3;
  const whole = key.length - tail;
  let hash = SEED ^ key.length;
  for (let at = 0; at < whole; at += 4) {
    const word = Math.imul(key.readInt32LE(at), MIX);
    hash = Math.imul(hash, MIX) ^ Math.imul(word ^ (word >>> 24), MIX);
  }
  if (tail > 0) hash = Math.imul(hash ^ key.readUIntLE(whole, tail), MIX);
  hash = Math.imul(hash ^ (hash >>> 13), MIX);
  return ((hash ^ (hash >>> 15)) & 0x7fffffff) % partitions;
}
