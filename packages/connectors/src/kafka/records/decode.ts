import { isUtf8 } from 'node:buffer';
import { errorMessage } from '@millrace/common';
import type { Chunk } from '@millrace/dataflow';
import { type JsonReader, jsonReaderFor } from '../../json/json-reader.js';
import { parseJson } from '../../json/parse.js';
import { MISS } from '../../json/values.js';
import type { TopicPartition } from '../protocol/log-requests.js';
import { nameOf } from '../protocol/log-requests.js';
import { readInt64 } from '../protocol/wire.js';
import { AT, ATTRIBUTE, Cursor, damaged } from './batch-format.js';
import type { Transform } from './codecs.js';

export type KafkaHeader = readonly [name: string, value: Buffer | null];

export interface KafkaRecord<V = string, K = string> {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  /** Epoch milliseconds. */
  readonly timestamp: number;
  readonly key: K | null;
  /** Null for a tombstone. */
  readonly value: V | null;
  /** In order, and a name may repeat. They are there only with `includeHeaders`. */
  readonly headers?: readonly KafkaHeader[];
}

/** How bytes become a key or a value. A function may throw to reject them. */
export type KafkaFormat<T = unknown> = 'text' | 'json' | 'bytes' | ((bytes: Buffer) => T);

export interface Decoding {
  readonly format: KafkaFormat;
  readonly keyFormat: KafkaFormat;
  readonly includeHeaders: boolean;
}

type Decoded = KafkaRecord<unknown, unknown>;
type Parse = (bytes: Buffer, start: number, end: number) => unknown;

function parseText(bytes: Buffer, start: number, end: number): string {
  const text = bytes.toString(undefined, start, end);
  if (text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end)))
    throw new TypeError("It is not valid UTF-8. For binary data, set format or keyFormat to 'bytes' or a function.");
  return text;
}

function readJson(reader: JsonReader, bytes: Buffer, start: number, end: number): unknown {
  const known = reader.isResting ? MISS : reader.read(bytes, start, end);
  if (known !== MISS && reader.at === end) return known;
  const hasByteOrderMark = bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf;
  const value = parseJson(parseText(bytes, hasByteOrderMark ? start + 3 : start, end));
  if (reader.isResting) reader.passedOver(1);
  else reader.learn(value, bytes, start, end);
  return value;
}

/** A copy, since a record that is kept must not keep its whole fetch. */
const parseBytes = (bytes: Buffer, start: number, end: number): Buffer => Buffer.from(bytes.subarray(start, end));

/** `what` names the keys or the values of a topic. */
function parserOf(format: KafkaFormat, what: string): Parse {
  if (typeof format === 'function') return (bytes, start, end) => format(parseBytes(bytes, start, end));
  if (format !== 'json') return { text: parseText, bytes: parseBytes }[format];
  const reader = jsonReaderFor(what);
  return (bytes, start, end) => readJson(reader, bytes, start, end);
}

/** Undefined unless they end just where their record does. */
function readHeaders(cursor: Cursor, end: number): KafkaHeader[] | undefined {
  const field = (): Buffer | null => {
    const length = cursor.varint();
    if (length < 0) return null;
    cursor.at += length;
    return parseBytes(cursor.bytes, cursor.at - length, cursor.at);
  };
  const headers: KafkaHeader[] = [];
  let left = cursor.varint();
  for (; left > 0 && cursor.at < end; left--) headers.push([String(field()), field()]);
  return left === 0 && cursor.at === end ? headers : undefined;
}

/** Turns one partition's record batches into chunks. It stops before the offset `to`. */
export class RecordDecoder {
  readonly #range: TopicPartition & { readonly to: number };
  readonly #parseKey: Parse;
  readonly #parseValue: Parse;
  readonly #includeHeaders: boolean;
  #records: Decoded[] = [];
  #bad: { record: Decoded; error: unknown; origin: string }[] = [];
  /** The size of what the next chunk has been decoded from. */
  pendingBytes = 0;

  constructor(range: TopicPartition & { readonly to: number }, decoding: Decoding) {
    this.#range = range;
    this.#parseKey = parserOf(decoding.keyFormat, `keys of ${range.topic}`);
    this.#parseValue = parserOf(decoding.format, `values of ${range.topic}`);
    this.#includeHeaders = decoding.includeHeaders;
  }

  /** A fetch starts with the whole batch that holds `from`, and so with records that are not wanted. */
  add(batch: Buffer, from: number, decompress: Transform): void {
    const { topic, partition, to } = this.#range;
    const base = readInt64(batch, 0);
    const appendTime = (batch.readInt16BE(AT.attributes) & ATTRIBUTE.logAppendTime) !== 0;
    const baseTime = readInt64(batch, appendTime ? AT.maxTimestamp : AT.baseTimestamp);
    const last = base + batch.readInt32BE(AT.lastOffsetDelta);
    const refuse = (why: string) => damaged(nameOf(this.#range), base, why);
    const bytes = this.#expand(batch, decompress);
    const cursor = new Cursor(bytes, 0);
    this.pendingBytes += bytes.length;
    for (let left = batch.readInt32BE(AT.count); left > 0; left--) {
      const length = cursor.varint();
      const end = cursor.at++ + length;
      const timeDelta = cursor.varint();
      const offset = base + cursor.varint();
      const keyLength = cursor.varint();
      const keyAt = cursor.at;
      if (keyLength > 0) cursor.at += keyLength;
      const valueLength = cursor.varint();
      const valueAt = cursor.at;
      if (valueLength > 0) cursor.at += valueLength;
      if (!(cursor.at < end && end <= bytes.length)) throw refuse('a record is cut short');
      if (offset < base || offset > last) throw refuse('a record has an offset outside it');
      if (offset >= to) return;
      if (offset >= from) {
        const timestamp = appendTime ? baseTime : baseTime + timeDelta;
        const headers = this.#includeHeaders ? readHeaders(cursor, end) : undefined;
        if (this.#includeHeaders && !headers) throw refuse("a record's headers do not fill it");
        try {
          const key = keyLength < 0 ? null : this.#parseKey(bytes, keyAt, keyAt + keyLength);
          const value = valueLength < 0 ? null : this.#parseValue(bytes, valueAt, valueAt + valueLength);
          this.#records.push(
            headers
              ? { topic, partition, offset, timestamp, key, value, headers }
              : { topic, partition, offset, timestamp, key, value },
          );
        } catch (error) {
          const [key, value] = [asFound(bytes, keyAt, keyLength), asFound(bytes, valueAt, valueLength)];
          const record = { topic, partition, offset, timestamp, key, value, ...(headers && { headers }) };
          this.#bad.push({ record, error, origin: this.#originOf(offset) });
        }
      }
      cursor.at = end;
    }
    if (cursor.at !== bytes.length) throw refuse('it holds more than its count of records');
  }

  take(): Chunk<Decoded> {
    const [records, badRecords] = [this.#records, this.#bad];
    this.#records = [];
    this.#bad = [];
    this.pendingBytes = 0;
    return { records, badRecords, origin: (index) => this.#originOf(records[index]?.offset) };
  }

  #originOf(offset: number | undefined): string {
    return `topic ${this.#range.topic}, partition ${this.#range.partition}, offset ${offset}`;
  }

  #expand(batch: Buffer, decompress: Transform): Buffer {
    try {
      return decompress(batch.subarray(AT.records));
    } catch (error) {
      throw damaged(nameOf(this.#range), readInt64(batch, 0), errorMessage(error));
    }
  }
}

/** For a dead letter: text where the bytes are text, so that people can read it. */
function asFound(bytes: Buffer, start: number, length: number): string | Buffer | null {
  if (length < 0) return null;
  const copy = parseBytes(bytes, start, start + length);
  return isUtf8(copy) ? copy.toString() : copy;
}
