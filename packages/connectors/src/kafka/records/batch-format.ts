// A record batch, in Kafka's format 2: a fixed header, then records that may be compressed as one.
import { MillraceError } from '@millrace/common';
import type { Fetched } from '../protocol/log-requests.js';
import { readInt64 } from '../protocol/wire.js';
import { crc32c } from './checksums.js';

/** Where the header's fields start. The checksum covers everything from `attributes`. */
export const AT = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  producerEpoch: 51,
  baseSequence: 53,
  count: 57,
  records: 61,
} as const;

export const ATTRIBUTE = { codec: 7, logAppendTime: 8, transactional: 16, control: 32 } as const;

export const damaged = (where: string, offset: number, why: string): MillraceError =>
  new MillraceError('KAFKA_CORRUPT', `The record batch at offset ${offset} of ${where} is damaged: ${why}.`);

export interface Sifted {
  /** The batches of committed records, each with its header. */
  readonly batches: Buffer[];
  /** Where the next fetch starts. */
  readonly next: number;
}

/**
 * Checks the batches of a fetch that started at `from`, up to the offset `to`, and leaves out transaction markers and
 * aborted data. The broker lists every aborted transaction that overlaps a fetch, so nothing carries over between them.
 */
export function siftBatches({ batches: bytes, aborted }: Fetched, from: number, to: number, where: string): Sifted {
  const toAbort = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: Buffer[] = [];
  let next = from;
  for (let at = 0; next < to && at + AT.crc <= bytes.length; ) {
    const base = readInt64(bytes, at);
    if (base >= to) return { batches, next: to };
    const size = AT.leaderEpoch + bytes.readUInt32BE(at + AT.length);
    if (at + size > bytes.length) break;
    const batch = bytes.subarray(at, at + size);
    at += size;
    checkBatch(batch, base, where);
    next = Math.max(next, base + batch.readInt32BE(AT.lastOffsetDelta) + 1);

    const attributes = batch.readInt16BE(AT.attributes);
    if (attributes & ATTRIBUTE.transactional && aborted.length > 0) {
      for (let last = toAbort.at(-1); last && last.firstOffset < next; last = toAbort.at(-1)) {
        aborting.add(last.producerId);
        toAbort.pop();
      }
      const producerId = batch.readBigInt64BE(AT.producerId);
      if (attributes & ATTRIBUTE.control && isAbortMarker(batch, base, where)) aborting.delete(producerId);
      if (aborting.has(producerId)) continue;
    }
    if (!(attributes & ATTRIBUTE.control) && batch.readInt32BE(AT.count) > 0) batches.push(batch);
  }
  return { batches, next };
}

function checkBatch(batch: Buffer, base: number, where: string): void {
  const magic = batch[AT.magic];
  if (magic === 0 || magic === 1) {
    const message = `Offset ${base} of ${where} is in the message format of Kafka 0.10 or earlier, which is not read.`;
    throw new MillraceError('KAFKA_UNSUPPORTED', message);
  }
  if (magic !== 2 || batch.length < AT.records) throw damaged(where, base, 'its header is not valid');
  if (crc32c(batch.subarray(AT.attributes)) !== batch.readUInt32BE(AT.crc))
    throw damaged(where, base, 'its checksum does not match');
  if (batch.readInt32BE(AT.count) < 0) throw damaged(where, base, 'its count of records is negative');
}

/** A marker's key is a version and a type, of which 0 is abort. Compaction may leave a marker's batch empty. */
function isAbortMarker(batch: Buffer, base: number, where: string): boolean {
  if (batch.readInt32BE(AT.count) === 0) return false;
  const cursor = new Cursor(batch, AT.records);
  // The length, the attributes, two deltas and the key's length.
  for (let field = 0; field < 5; field++) cursor.varint();
  if (cursor.at + 4 > batch.length) throw damaged(where, base, 'a transaction marker is cut short');
  return batch.readInt16BE(cursor.at + 2) === 0;
}

/** What a bit of the tenth byte is worth. */
const MAX_VARINT_SCALE = 2 ** 62;

/** Reads the zigzag varints of records. */
export class Cursor {
  readonly bytes: Buffer;
  at: number;

  constructor(bytes: Buffer, at: number) {
    this.bytes = bytes;
    this.at = at;
  }

  /** Past the end it gives 0, and one of more than ten bytes moves past the end, so callers check `at`. */
  varint(): number {
    const { bytes } = this;
    let byte = bytes[this.at++] as number;
    const negative = byte & 1;
    let value = (byte & 127) >> 1;
    for (let scale = 64; byte & 128; scale *= 128) {
      if (scale > MAX_VARINT_SCALE) {
        this.at = bytes.length + 1;
        return 0;
      }
      byte = bytes[this.at++] as number;
      value += (byte & 127) * scale;
    }
    return negative ? -value - 1 : value;
  }
}
