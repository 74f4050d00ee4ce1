import { gunzipSync, gzipSync } from 'node:zlib';
import { loadOptional, MillraceError } from '@millrace/common';

export type Transform = (bytes: Buffer) => Buffer;

/** In the order of their numbers in a record batch. */
export const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** What one record batch may expand to. */
const MAX_BYTES = 2 ** 30;
const LZ4_MAX_RATIO = 255;
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

const snappy = () => loadOptional<typeof import('snappy')>('snappy', 'Kafka data compressed with snappy');
const lz4 = () => loadOptional<typeof import('lz4-napi')>('lz4-napi', 'Kafka data compressed with lz4');

function checkSize(bytes: number): void {
  if (bytes > MAX_BYTES) throw new Error('it expands to more than 1 GiB');
}

/** A block starts with the size that it expands to, as a varint, and that much is allocated at once. */
function snappySize(block: Buffer): number {
  let size = 0;
  for (const [at, byte] of block.subarray(0, 5).entries()) {
    size += (byte & 127) * 128 ** at;
    if (byte < 128) break;
  }
  return size;
}

/** The Java client frames snappy as a header and blocks with lengths. Other clients write one bare block. */
function snappyBlocks(bytes: Buffer): Buffer[] {
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return [bytes];
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length; ) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(bytes.subarray(at + 4, end));
    at = end;
  }
  return blocks;
}

async function snappyDecompressor(): Promise<Transform> {
  const { uncompressSync } = await snappy();
  return (bytes) => {
    const blocks = snappyBlocks(bytes);
    checkSize(blocks.reduce((total, block) => total + snappySize(block), 0));
    const parts = blocks.map((block) => uncompressSync(block) as Buffer);
    return parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
  };
}

/** The most that an lz4 frame can expand to. It need not state its size, but it does state that of its largest block. */
function lz4Bound(frame: Buffer): number {
  const [flags, largest] = [frame.readUInt8(4), 4 ** (4 + ((frame.readUInt8(5) >> 4) & 7))];
  const [sizeBytes, dictionaryBytes, checksumBytes] = [flags & 8 ? 8 : 0, flags & 1 ? 4 : 0, flags & 16 ? 4 : 0];
  let bound = 0;
  for (let at = 7 + sizeBytes + dictionaryBytes; at + 4 <= frame.length && frame.readUInt32LE(at) !== 0; ) {
    const length = frame.readUInt32LE(at) & 0x7fff_ffff;
    bound += Math.min(largest, LZ4_MAX_RATIO * length);
    at += 4 + length + checksumBytes;
  }
  return bound;
}

async function lz4Decompressor(): Promise<Transform> {
  const { decompressFrameSync } = await lz4();
  return (bytes) => {
    if (LZ4_MAX_RATIO * bytes.length > MAX_BYTES) checkSize(lz4Bound(bytes));
    return decompressFrameSync(bytes);
  };
}

/** Java's frames do not state their size, so they are decoded as a stream. */
async function zstdDecompressor(): Promise<Transform> {
  const { ZSTDDecoder } = await import('zstddec/stream');
  const decoder = new ZSTDDecoder();
  await decoder.init();
  return (bytes) => {
    const parts: Uint8Array[] = [];
    let size = 0;
    let emptyParts = 0;
    for (const part of decoder.decodeStreaming([bytes])) {
      size += part.length;
      // On damaged input the decoder yields nothing, for ever.
      if (part.length === 0 && ++emptyParts > bytes.length) throw new Error('it is not valid zstd');
      checkSize(size);
      parts.push(part);
    }
    return Buffer.concat(parts, size);
  };
}

export async function loadDecompressor(codec: number): Promise<Transform> {
  if (codec === 0) return (bytes) => bytes;
  if (codec === 1) return (bytes) => gunzipSync(bytes, { maxOutputLength: MAX_BYTES });
  if (codec === 2) return snappyDecompressor();
  if (codec === 3) return lz4Decompressor();
  if (codec === 4) return zstdDecompressor();
  throw new MillraceError('KAFKA_UNSUPPORTED', `A Kafka record batch has the unknown compression ${codec}.`);
}

export async function loadCompressor(compression: Compression): Promise<Transform> {
  if (compression === 'gzip') return (bytes) => gzipSync(bytes);
  if (compression === 'snappy') return (await snappy()).compressSync;
  if (compression === 'lz4') return (await lz4()).compressFrameSync;
  return (bytes) => bytes;
}
