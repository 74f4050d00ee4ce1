import { crc32 } from 'node:zlib';
import { MillraceError } from '@millrace/common';
import { FORMAT_VERSION, Header, MAGIC, MAX_CHUNK_BYTES, TEXT_BLOCK_LENGTH, TextEncoding } from './format.js';

const INITIAL_BYTES = 16 * 1024;
/** A section that grew past this is let go after use, so that one huge chunk does not hold memory for good. */
const RETAINED_BYTES = 4 * 1024 * 1024;
const TEXT_BLOCK_HEADER_BYTES = 5;
const LONE_SURROGATE = /\p{Surrogate}/u;

/** A growing run of little-endian bytes. */
class Section {
  bytes = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  view = new DataView(this.bytes.buffer);
  length = 0;

  /** Adds `count` bytes for the caller to fill, and returns their offset. Read `bytes` and `view` only afterwards. */
  claim(count: number): number {
    const at = this.length;
    if (at + count > this.bytes.length) this.grow(at + count);
    this.length = at + count;
    return at;
  }

  byte(value: number): void {
    const at = this.claim(1);
    this.bytes[at] = value;
  }

  varint(value: number): void {
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) this.byte(rest | 0x80);
    this.byte(rest);
  }

  int32(value: number): void {
    const at = this.claim(4);
    this.view.setInt32(at, value, true);
  }

  float64(value: number): void {
    const at = this.claim(8);
    this.view.setFloat64(at, value, true);
  }

  bigint64(value: bigint): void {
    const at = this.claim(8);
    this.view.setBigInt64(at, value, true);
  }

  raw(source: Uint8Array): void {
    const at = this.claim(source.length);
    this.bytes.set(source, at);
  }

  empty(): void {
    this.length = 0;
    if (this.bytes.length > RETAINED_BYTES) this.reallocate(INITIAL_BYTES);
  }

  private grow(needed: number): void {
    if (needed > MAX_CHUNK_BYTES) throw tooLarge();
    this.reallocate(Math.min(MAX_CHUNK_BYTES, Math.max(needed, this.bytes.length * 2)));
  }

  private reallocate(capacity: number): void {
    const bytes = Buffer.allocUnsafeSlow(capacity);
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}

/**
 * Writes one chunk at a time into memory that it reuses. The characters of strings go to a section of their own, a
 * block at a time, because a call into Node's text codecs costs more than a short string does.
 */
export class ChunkWriter extends Section {
  private readonly text = new Section();
  private pendingText = '';

  constructor() {
    super();
    this.reset();
  }

  reset(): void {
    this.empty();
    this.text.empty();
    this.pendingText = '';
    this.claim(Header.end);
  }

  string(value: string): void {
    this.varint(value.length);
    if (this.pendingText.length + value.length > TEXT_BLOCK_LENGTH) this.flushText();
    this.pendingText += value;
  }

  /** The finished chunk, in an ArrayBuffer of its own. */
  finish(classes: Uint8Array | undefined): Uint8Array<ArrayBuffer> {
    this.flushText();
    const textStart = this.length;
    const classesStart = textStart + this.text.length;
    const total = classesStart + (classes?.length ?? 0);
    if (total > MAX_CHUNK_BYTES) throw tooLarge();
    this.bytes[Header.magic] = MAGIC;
    this.bytes[Header.version] = FORMAT_VERSION;
    this.view.setUint32(Header.textStart, textStart, true);
    this.view.setUint32(Header.classesStart, classesStart, true);

    const chunk = Buffer.allocUnsafeSlow(total);
    this.bytes.copy(chunk, 0, 0, textStart);
    this.text.bytes.copy(chunk, textStart, 0, this.text.length);
    if (classes) chunk.set(classes, classesStart);
    chunk.writeUInt32LE(crc32(new Uint8Array(chunk.buffer, Header.textStart)), Header.checksum);
    return new Uint8Array(chunk.buffer);
  }

  private flushText(): void {
    const { text, pendingText: block } = this;
    if (block === '') return;
    this.pendingText = '';
    const room = block.length > TEXT_BLOCK_LENGTH ? Buffer.byteLength(block) : block.length * 3;
    const header = text.claim(TEXT_BLOCK_HEADER_BYTES + room);
    const start = header + TEXT_BLOCK_HEADER_BYTES;
    let size = text.bytes.write(block, start, room, 'utf8');
    let encoding: number = size === block.length ? TextEncoding.ascii : TextEncoding.utf8;
    if (encoding === TextEncoding.utf8 && LONE_SURROGATE.test(block)) {
      // UTF-8 cannot hold half a surrogate pair.
      encoding = TextEncoding.utf16;
      size = block.length * 2;
      text.length = start;
      text.claim(size);
      text.bytes.write(block, start, size, 'utf16le');
    }
    text.bytes[header] = encoding;
    text.view.setUint32(header + 1, size, true);
    text.length = start + size;
  }
}

function tooLarge(): MillraceError {
  return new MillraceError('RECORDS_TOO_LARGE', 'A chunk of records takes more than 2 GiB when encoded.', {
    hint: 'Use more partitions, or split the largest records.',
  });
}
