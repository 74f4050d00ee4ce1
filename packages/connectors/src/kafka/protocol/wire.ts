// Kafka's primitive types. "Flexible" versions of a message use varint lengths, and end each structure with tags.
import { MillraceError } from '@millrace/common';

const WORD = 2 ** 32;

export const malformed = (problem: string): MillraceError =>
  new MillraceError('KAFKA_PROTOCOL', `A Kafka broker's answer ${problem}.`);

/** Offsets and timestamps are read as numbers, which are exact up to 2^53. */
export const readInt64 = (bytes: Buffer, at: number): number =>
  bytes.readInt32BE(at) * WORD + bytes.readUInt32BE(at + 4);

export function writeInt64(bytes: Buffer, value: number, at: number): void {
  const high = Math.floor(value / WORD);
  bytes.writeInt32BE(high, at);
  bytes.writeUInt32BE(value - high * WORD, at + 4);
}

export class Writer {
  readonly parts: Uint8Array[] = [];
  readonly #flexible: boolean;

  constructor(flexible: boolean) {
    this.#flexible = flexible;
  }

  raw(bytes: Uint8Array): this {
    this.parts.push(bytes);
    return this;
  }

  int8 = (value: number): this => this.#int(value, 1);
  int16 = (value: number): this => this.#int(value, 2);
  int32 = (value: number): this => this.#int(value, 4);

  int64(value: number): this {
    const bytes = Buffer.allocUnsafe(8);
    writeInt64(bytes, value, 0);
    return this.raw(bytes);
  }

  uuid(hex: string): this {
    return this.raw(Buffer.from(hex.padStart(32, '0'), 'hex'));
  }

  string(text: string | null): this {
    return text === null ? this.#length(-1, 2) : this.#length(Buffer.byteLength(text), 2).raw(Buffer.from(text));
  }

  bytes(bytes: Uint8Array): this {
    return this.#length(bytes.length, 4).raw(bytes);
  }

  array<T>(items: readonly T[] | null, write: (item: T) => unknown): this {
    this.#length(items?.length ?? -1, 4);
    for (const item of items ?? []) write(item);
    return this;
  }

  structs<T>(items: readonly T[] | null, write: (item: T) => unknown): this {
    return this.array(items, (item) => {
      write(item);
      this.tags();
    });
  }

  tags(): this {
    return this.#flexible ? this.int8(0) : this;
  }

  #int(value: number, size: number): this {
    const bytes = Buffer.allocUnsafe(size);
    bytes.writeIntBE(value, 0, size);
    return this.raw(bytes);
  }

  #length(length: number, size: number): this {
    if (!this.#flexible) return this.#int(length, size);
    const digits: number[] = [];
    let rest = length + 1;
    for (; rest > 127; rest >>>= 7) digits.push((rest & 127) | 128);
    return this.raw(Uint8Array.of(...digits, rest));
  }
}

export class Reader {
  readonly #bytes: Buffer;
  readonly #flexible: boolean;
  #at = 0;

  constructor(bytes: Buffer, flexible: boolean) {
    this.#bytes = bytes;
    this.#flexible = flexible;
  }

  int8 = (): number => this.#bytes.readInt8(this.#take(1));
  int16 = (): number => this.#bytes.readInt16BE(this.#take(2));
  int32 = (): number => this.#bytes.readInt32BE(this.#take(4));
  int64 = (): number => readInt64(this.#bytes, this.#take(8));
  /** A producer id, which is opaque and may use all 64 bits. */
  id = (): bigint => this.#bytes.readBigInt64BE(this.#take(8));

  port(): number {
    const port = this.int32();
    if (port < 0 || port > 65_535) throw malformed(`names the port ${port}`);
    return port;
  }

  skip(size: number): this {
    this.#take(size);
    return this;
  }

  /** Empty for the zero id, which means none. */
  uuid(): string {
    return this.#slice(16).toString('hex').replace(/^0+$/, '');
  }

  /** Null is read as empty, here and in `bytes` and `array`. */
  string(): string {
    return this.#slice(this.#length(this.int16)).toString();
  }

  bytes(): Buffer {
    return this.#slice(this.#length(this.int32));
  }

  array<T>(read: () => T): T[] {
    const items: T[] = [];
    for (let left = this.#length(this.int32); left > 0; left--) items.push(read());
    return items;
  }

  structs<T>(read: () => T): T[] {
    return this.array(() => {
      const item = read();
      this.tags();
      return item;
    });
  }

  tags(): this {
    for (let left = this.#flexible ? this.#varint() : 0; left > 0; left--) {
      this.#varint();
      this.#take(this.#varint());
    }
    return this;
  }

  #take(size: number): number {
    if (this.#at + size > this.#bytes.length) throw malformed('is shorter than its own fields say');
    this.#at += size;
    return this.#at - size;
  }

  #slice(size: number): Buffer {
    return this.#bytes.subarray(this.#take(size), this.#at);
  }

  #length(readFixed: () => number): number {
    return Math.max(0, this.#flexible ? this.#varint() - 1 : readFixed());
  }

  #varint(): number {
    for (let value = 0, scale = 1; scale < WORD; scale *= 128) {
      const byte = this.#bytes.readUInt8(this.#take(1));
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw malformed('has a length of more than five bytes');
  }
}

/** One request, and how to read its answer. */
export interface Request<Answer> {
  readonly name: string;
  readonly key: number;
  /** The versions that `write` and `read` know, best first. */
  readonly versions: readonly number[];
  /** Gives the memory for the answer, of just that length. */
  readonly allocate?: (length: number) => Buffer;
  readonly flexibleFrom?: number;
  write(out: Writer, version: number): unknown;
  /** Throws if the answer holds an error code. */
  read(answer: Reader, version: number): Answer;
}
