import { gunzipSync, gzipSync } from 'node:zlib';
import { loadOptional, MillraceError } from '@millrace/common';

export type Transform = (bytes: Buffer) => Buffer;

/** In the order of their numbers in a record batch. */
export const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** What one record batch may expand to. */
const MAX_BYTES = 2 ** 30;
const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

const snappy = () => loadOptional<typeof import('snappy')>('snappy', 'Kafka data compressed with snappy');
const lz4 = () => loadOptional<typeof import('lz4-napi')>('lz4-napi', 'Kafka data compressed with lz4');

/** The Java client frames snappy as a header and blocks with lengths. Other clients write one bare block. */
async function snappyDecompressor(): Promise<Transform> {
  const { uncompressSync } = await snappy();
  const expand = (block: Buffer): Buffer => uncompressSync(block) as Buffer;
  return (bytes) => {
    if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return expand(bytes);
    const blocks: Buffer[] = [];
    for (let at = XERIAL_HEADER_BYTES; at < bytes.length; ) {
      const end = at + 4 + bytes.readUInt32BE(at);
      blocks.push(expand(bytes.subarray(at + 4, end)));
      at = end;
    }
    return Buffer.concat(blocks);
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
      if (size > MAX_BYTES) throw new Error('it expands to more than 1 GiB');
      parts.push(part);
    }
    return Buffer.concat(parts, size);
  };
}

export async function loadDecompressor(codec: number): Promise<Transform> {
  if (codec === 0) return (bytes) => bytes;
  if (codec === 1) return (bytes) => gunzipSync(bytes, { maxOutputLength: MAX_BYTES });
  if (codec === 2) return snappyDecompressor();
  if (codec === 3) return (await lz4()).decompressFrameSync;
  if (codec === 4) return zstdDecompressor();
  throw new MillraceError('KAFKA_UNSUPPORTED', `A Kafka record batch has the unknown compression ${codec}.`);
}

export async function loadCompressor(compression: Compression): Promise<Transform> {
  if (compression === 'gzip') return (bytes) => gzipSync(bytes);
  if (compression === 'snappy') return (await snappy()).compressSync;
  if (compression === 'lz4') return (await lz4()).compressFrameSync;
  return (bytes) => bytes;
}
