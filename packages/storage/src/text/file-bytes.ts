// From a stored file to a stream of UTF-8 bytes: decompression, the byte-order mark and conversion.
import { errorMessage, MillraceError } from '@millrace/common';
import { openStore } from '../store/open-store.js';
import type { ByteRange } from '../store/store.js';
import { converterFrom, type Detected, detectEncoding, SAMPLE_BYTES } from './encoding.js';
import { asBuffer } from './lines.js';
import { fileShrank } from './text-errors.js';

const GUNZIP_CHUNK_BYTES = 256 * 1024;

/** Files that people take for text, by their first bytes in hexadecimal. */
const OTHER_FORMATS = [
  [/^504b0304/, 'a zip archive or an Office document'],
  [/^425a683[1-9]314159265359/, 'compressed with bzip2'],
  [/^fd377a585a00/, 'compressed with xz'],
  [/^28b52ffd/, 'compressed with zstd'],
  [/^04224d18/, 'compressed with LZ4'],
  [/^5041523115/, 'a Parquet file'],
  [/^d0cf11e0a1b11ae1/, 'an Office document'],
] as const;

export interface SizedFile {
  readonly location: string;
  /** Bytes past this are not read, and a file with fewer is an error. Without it, the file is read as it is now. */
  readonly size?: number | undefined;
}

export function isGzip(head: Uint8Array): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

export function refuseOtherFormats(head: Buffer, name: string): void {
  const start = head.toString('hex', 0, 16);
  const isTar = /^ustar(\0| {2}\0)/.test(head.toString('latin1', 257, 265));
  const format = isTar ? 'a tar archive' : OTHER_FORMATS.find(([magic]) => magic.test(start))?.[1];
  if (format === undefined) return;
  throw new MillraceError('NOT_TEXT', `${name} is not a text file: it is ${format}.`, {
    hint: 'Unpack or export it as text first. Text may be compressed with gzip.',
  });
}

/** The stored bytes of consecutive ranges. A range is not opened until the one before it is used up. */
export async function* storedBytes(file: SizedFile, ranges?: readonly ByteRange[]): AsyncGenerator<Buffer> {
  const store = await openStore(file.location);
  for (const range of ranges ?? [{ start: 0, end: file.size ?? Number.MAX_SAFE_INTEGER }]) {
    if (range.start >= range.end) continue;
    let position = range.start;
    for await (const chunk of store.stream('', range)) {
      position += chunk.length;
      yield asBuffer(chunk);
    }
    if (file.size !== undefined && position < range.end) throw fileShrank(file.location, file.size);
  }
}

export interface Utf8Stream extends Detected {
  /** Not yet checked. The caller must iterate over it, so that the file is closed. */
  readonly chunks: AsyncIterable<Buffer>;
}

/** Takes the stored bytes of a file from its start. Compression is known by content, since names often lie about it. */
export async function openUtf8(stored: AsyncGenerator<Buffer>, name: string, option?: string): Promise<Utf8Stream> {
  let input = await peek(stored);
  try {
    if (isGzip(input.head)) input = await peek(gunzip(input.all, name));
    refuseOtherFormats(input.head, name);
    const detected = detectEncoding(input.head, option);
    return { ...detected, chunks: convert(input.all, detected) };
  } catch (error) {
    await input.close();
    throw error;
  }
}

/** Looks at the start of a stream. The first chunk of `all` is the whole of `head`. */
async function peek(source: AsyncGenerator<Buffer>) {
  let head: Buffer = Buffer.alloc(0);
  while (head.length < SAMPLE_BYTES) {
    const next = await source.next();
    if (next.done) break;
    head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
  }
  const close = () => source.return(undefined);
  async function* all(): AsyncGenerator<Buffer> {
    try {
      yield head;
      yield* source;
    } finally {
      await close();
    }
  }
  return { head, all: all(), close };
}

export async function* gunzip(compressed: AsyncIterable<Buffer>, name: string): AsyncGenerator<Buffer> {
  const [{ createGunzip }, { pipeline }] = await Promise.all([import('node:zlib'), import('node:stream')]);
  try {
    // A failure of either end reaches the loop through the stream, so the callback has nothing to do.
    yield* pipeline(compressed, createGunzip({ chunkSize: GUNZIP_CHUNK_BYTES }), () => {});
  } catch (cause) {
    if (cause instanceof MillraceError) throw cause;
    throw new MillraceError('CORRUPT_FILE', `${name} is not a whole gzip file: ${errorMessage(cause)}.`, {
      hint: 'It may be damaged, or still being written. Check it with gzip -t.',
      cause,
    });
  }
}

async function* convert(chunks: AsyncIterable<Buffer>, { encoding, length }: Detected): AsyncGenerator<Buffer> {
  const converter = converterFrom(encoding);
  let skip = length;
  for await (const chunk of chunks) {
    yield converter.write(chunk.subarray(skip));
    skip = 0;
  }
  yield converter.end();
}
