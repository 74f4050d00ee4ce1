import { crc32 } from 'node:zlib';
import { MillraceError } from '@millrace/common';
import { damaged, FORMAT_VERSION, Header, MAGIC, TextEncoding } from './format.js';

/** Reads what `ChunkWriter` wrote. Every length is checked against the bytes that are left before it is used. */
export class ChunkReader {
  readonly bytes: Buffer;
  readonly view: DataView;
  private at: number = Header.end;
  private readonly bodyEnd: number;
  private textAt: number;
  private readonly textEnd: number;
  private block = '';
  private blockAt = 0;

  constructor(chunk: Uint8Array) {
    if (chunk.length < Header.end) throw damaged(`${chunk.length} bytes are too few for a chunk`);
    if (chunk[Header.magic] !== MAGIC) throw damaged('the bytes do not start as a chunk does');
    if (chunk[Header.version] !== FORMAT_VERSION) throw unknownVersion(chunk[Header.version]);
    this.bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    this.view = new DataView(chunk.buffer, chunk.byteOffset, chunk.length);
    if (crc32(chunk.subarray(Header.textStart)) !== this.view.getUint32(Header.checksum, true)) {
      throw damaged('the checksum does not match');
    }
    this.bodyEnd = this.view.getUint32(Header.textStart, true);
    this.textAt = this.bodyEnd;
    this.textEnd = this.view.getUint32(Header.classesStart, true);
    if (this.bodyEnd < Header.end || this.textEnd < this.bodyEnd || this.textEnd > chunk.length) {
      throw damaged('the sections are out of place');
    }
  }

  /** The list of the classes that the chunk uses, itself a chunk, if there are any. */
  classes(): Uint8Array | undefined {
    return this.textEnd < this.bytes.length ? this.bytes.subarray(this.textEnd) : undefined;
  }

  /** Steps over `count` bytes and returns their offset. */
  take(count: number): number {
    const at = this.at;
    if (count > this.bodyEnd - at) throw damaged('a value runs past the end');
    this.at = at + count;
    return at;
  }

  byte(): number {
    return this.bytes[this.take(1)] as number;
  }

  varint(): number {
    const first = this.byte();
    return first < 0x80 ? first : this.longVarint(first);
  }

  /** A number of things to come, each of which takes at least a byte. */
  count(): number {
    const count = this.varint();
    if (count > this.bodyEnd - this.at) throw damaged('a count is larger than the bytes could hold');
    return count;
  }

  float64(): number {
    return this.view.getFloat64(this.take(8), true);
  }

  string(): string {
    const length = this.varint();
    if (this.blockAt + length > this.block.length) this.nextBlock(length);
    const start = this.blockAt;
    this.blockAt = start + length;
    return this.block.slice(start, start + length);
  }

  expectEnd(): void {
    if (this.at !== this.bodyEnd || this.textAt !== this.textEnd || this.blockAt !== this.block.length) {
      throw damaged('bytes are left over');
    }
  }

  private longVarint(first: number): number {
    let value = first & 0x7f;
    for (let shift = 7; shift <= 28; shift += 7) {
      const byte = this.byte();
      if (shift === 28 && byte > 7) break;
      value |= (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw damaged('a length is out of range');
  }

  private nextBlock(needed: number): void {
    const start = this.textAt + 5;
    if (this.blockAt !== this.block.length || start > this.textEnd) throw damaged('a string has no text');
    const end = start + this.view.getUint32(this.textAt + 1, true);
    if (end > this.textEnd) throw damaged('text runs past the end');
    this.block = this.bytes.toString(nodeEncoding(this.bytes[this.textAt]), start, end);
    this.blockAt = 0;
    this.textAt = end;
    if (needed > this.block.length) throw damaged('a string is longer than its text');
  }
}

function nodeEncoding(encoding: number | undefined): BufferEncoding {
  if (encoding === TextEncoding.ascii) return 'latin1';
  if (encoding === TextEncoding.utf8) return 'utf8';
  if (encoding === TextEncoding.utf16) return 'utf16le';
  throw damaged(`text encoding ${encoding} is unknown`);
}

function unknownVersion(version: number | undefined): MillraceError {
  return new MillraceError(
    'UNKNOWN_FORMAT',
    `Encoded records have format version ${version}, and this release reads version ${FORMAT_VERSION}.`,
    { hint: 'Use the release of Millrace that wrote them, or a later one. If this is it, the bytes are damaged.' },
  );
}
