import type { ProducerId } from '../protocol/coordinator-requests.js';
import { writeInt64 } from '../protocol/wire.js';
import { AT, ATTRIBUTE } from './batch-format.js';
import { crc32c } from './checksums.js';
import type { Transform } from './codecs.js';

export type Field = string | Uint8Array | null;

export interface Message {
  readonly key: Field;
  readonly value: Field;
  readonly timestamp: number;
  readonly headers: readonly (readonly [string, Field])[];
}

/** The most that a record's length, attributes and two deltas take. */
const MAX_PREFIX_BYTES = 21;

const lengthOf = (field: Field): number =>
  field === null ? -1 : typeof field === 'string' ? Buffer.byteLength(field) : field.length;

function varintSize(value: number): number {
  let size = 1;
  for (let rest = value < 0 ? -value - 1 : value; rest >= 64; rest = Math.floor(rest / 128)) size++;
  return size;
}

const fieldSize = (length: number): number => varintSize(length) + Math.max(0, length);

/** Gathers records into one batch at a time. The same records always give the same bytes. */
export class BatchBuilder {
  readonly #maxBytes: number;
  #bytes = Buffer.allocUnsafe(1024);
  #at = 0;
  #count = 0;
  #baseTime = 0;
  #maxTime = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** False if the batch is too full for it. An empty batch takes a record of any size. */
  tryAdd({ key, value, timestamp, headers }: Message): boolean {
    const keyLength = lengthOf(key);
    const valueLength = lengthOf(value);
    let size = fieldSize(keyLength) + fieldSize(valueLength) + varintSize(headers.length);
    for (const [name, field] of headers) size += fieldSize(lengthOf(name)) + fieldSize(lengthOf(field));
    const needed = this.#at + size + MAX_PREFIX_BYTES;
    if (this.#count > 0 && AT.records + needed > this.#maxBytes) return false;
    if (needed > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(needed, 2 * this.#bytes.length));
      this.#bytes.copy(larger, 0, 0, this.#at);
      this.#bytes = larger;
    }
    if (this.#count === 0) this.#baseTime = this.#maxTime = timestamp;
    this.#maxTime = Math.max(this.#maxTime, timestamp);
    const timeDelta = timestamp - this.#baseTime;
    this.#varint(1 + varintSize(timeDelta) + varintSize(this.#count) + size);
    this.#bytes[this.#at++] = 0;
    this.#varint(timeDelta);
    this.#varint(this.#count++);
    this.#field(key, keyLength);
    this.#field(value, valueLength);
    this.#varint(headers.length);
    for (const header of headers) for (const field of header) this.#field(field, lengthOf(field));
    return true;
  }

  /** Ends the batch, which then lacks only what `sealed` adds. */
  finish(codec: number, compress: Transform): Buffer {
    const batch = Buffer.concat([Buffer.alloc(AT.records), compress(this.#bytes.subarray(0, this.#at))]);
    batch.writeInt32BE(batch.length - AT.leaderEpoch, AT.length);
    batch.writeInt32BE(-1, AT.leaderEpoch);
    batch.writeInt8(2, AT.magic);
    batch.writeInt16BE(ATTRIBUTE.transactional | codec, AT.attributes);
    batch.writeInt32BE(this.#count - 1, AT.lastOffsetDelta);
    writeInt64(batch, this.#baseTime, AT.baseTimestamp);
    writeInt64(batch, this.#maxTime, AT.maxTimestamp);
    batch.writeInt32BE(this.#count, AT.count);
    this.#at = this.#count = 0;
    return batch;
  }

  #varint(value: number): void {
    let rest = value < 0 ? -2 * value - 1 : 2 * value;
    for (; rest > 127; rest = Math.floor(rest / 128)) this.#bytes[this.#at++] = (rest % 128) | 128;
    this.#bytes[this.#at++] = rest;
  }

  #field(field: Field, length: number): void {
    this.#varint(length);
    if (field === null) return;
    if (typeof field === 'string') this.#bytes.write(field, this.#at);
    else this.#bytes.set(field, this.#at);
    this.#at += length;
  }
}

export const recordCount = (batch: Buffer): number => batch.readInt32BE(AT.count);

/** A copy of a finished batch, with its producer, its first sequence number and its checksum. */
export function sealed(unsealed: Buffer, producer: ProducerId, sequence: number): Buffer {
  const batch = Buffer.from(unsealed);
  batch.writeBigInt64BE(producer.id, AT.producerId);
  batch.writeInt16BE(producer.epoch, AT.producerEpoch);
  batch.writeInt32BE(sequence, AT.baseSequence);
  batch.writeUInt32BE(crc32c(batch.subarray(AT.attributes)), AT.crc);
  return batch;
}
