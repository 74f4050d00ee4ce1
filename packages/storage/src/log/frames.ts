import { crc32 } from 'node:zlib';
import { errorMessage, excerpt, invariant, MillraceError, required } from '@millrace/common';
import type { Store } from '../store/store.js';

/** The version that is written of a journal, state, a write-ahead log, an RDD's records, and a sink's manifest. */
export const FILE_VERSIONS = { JRNL: 1, STAT: 2, WLOG: 1, RECS: 1, SINK: 1 } as const;

export type FileKind = keyof typeof FILE_VERSIONS;

const MAGIC = 'MLRC';
export const FILE_HEADER_BYTES = 12;
/** The data's length, the data's checksum, and a checksum of those two. */
const FRAME_HEADER_BYTES = 12;
/** A disk writes a sector whole or not at all. */
const SECTOR_BYTES = 512;

const view = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);

export function damaged(location: string, problem: string): MillraceError {
  return new MillraceError('DAMAGED_FILE', `${location} is damaged: ${problem}.`, {
    hint: 'Restore the file from a backup, or start over with an empty checkpoint directory.',
  });
}

/**
 * Decodes data whose checksum has matched. It may still be wrong, from a faulty writer or faulty memory, and a decoder
 * does not know where its bytes are from. So whatever `decode` throws is made to name the file.
 */
export async function decodeStored<T>(location: string, decode: () => T | Promise<T>): Promise<T> {
  try {
    return await decode();
  } catch (cause) {
    if (!(cause instanceof MillraceError) || cause.code === 'RECORDS_DAMAGED')
      throw damaged(location, `its contents cannot be decoded (${excerpt(errorMessage(cause))})`);
    throw new MillraceError(cause.code, `Cannot read ${location}. ${cause.message}`, { hint: cause.hint, cause });
  }
}

export function fileHeader(kind: FileKind): Uint8Array {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.writeUInt32LE(FILE_VERSIONS[kind], header.write(MAGIC + kind, 'latin1'));
  return header;
}

function checkFileHeader(bytes: Buffer, kind: FileKind, location: string): void {
  if (bytes.length < FILE_HEADER_BYTES || bytes.toString('latin1', 0, 8) !== MAGIC + kind) {
    throw damaged(location, 'it does not start as such a file does');
  }
  const version = bytes.readUInt32LE(8);
  if (version === FILE_VERSIONS[kind]) return;
  throw new MillraceError(
    'UNKNOWN_FORMAT',
    `${location} has format ${version}, and this release reads ${FILE_VERSIONS[kind]}.`,
    {
      hint: 'Use the release of Millrace that wrote it, or a later one.',
    },
  );
}

/** The parts to write for one frame. */
export function frame(data: Uint8Array): [header: Uint8Array, data: Uint8Array] {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header.writeUInt32LE(data.length, 0);
  header.writeUInt32LE(checksum(data), 4);
  header.writeUInt32LE(checksum(header.subarray(0, 8)), 8);
  return [header, data];
}

function checksum(data: Uint8Array): number {
  return data.length === 0 ? 0 : crc32(data);
}

/** Where the frame at `at` ends, if its header is whole and sound. */
function frameEnd(bytes: Buffer, at: number): number | undefined {
  if (at + FRAME_HEADER_BYTES > bytes.length) return undefined;
  if (checksum(bytes.subarray(at, at + 8)) !== bytes.readUInt32LE(at + 8)) return undefined;
  return at + FRAME_HEADER_BYTES + bytes.readUInt32LE(at);
}

function frameData(bytes: Buffer, at: number): Buffer | undefined {
  const end = frameEnd(bytes, at);
  if (end === undefined || end > bytes.length) return undefined;
  const data = bytes.subarray(at + FRAME_HEADER_BYTES, end);
  return checksum(data) === bytes.readUInt32LE(at + 4) ? data : undefined;
}

const badFrame = (location: string, at: number): MillraceError =>
  damaged(location, `the checksum at byte ${at} does not match`);

/** The data of the one frame that `bytes` holds, which were read from `at` in a file. */
export function readFrame(bytes: Uint8Array, location: string, at: number): Uint8Array {
  const data = frameData(view(bytes), 0);
  if (!data) throw badFrame(location, at);
  return data;
}

/**
 * Whether an unreadable frame is what a crash during the last append leaves. A frame that was once whole may have
 * been acted on, so cutting it off could lose or repeat data.
 */
function isTornTail(bytes: Buffer, at: number): boolean {
  const start = at + FRAME_HEADER_BYTES;
  const end = frameEnd(bytes, at);
  if (start > bytes.length) return true;
  if (end !== undefined && end > bytes.length) return !hasSoundFrame(bytes, start);
  if (end !== undefined) return end === bytes.length && hasUnwrittenSector(bytes, start, end);
  const rest = bytes.subarray(start);
  const wasWhole = bytes.readUInt32LE(at) === rest.length || bytes.readUInt32LE(at + 4) === checksum(rest);
  // A header that lies across two sectors can have its length written, and the rest of it not.
  if (rest.length > 0 && wasWhole) return hasUnwrittenSector(bytes, at, start);
  return !hasSoundFrame(bytes, start);
}

/** Whether a frame starts anywhere from `from` on. No append follows a torn one. */
function hasSoundFrame(bytes: Buffer, from: number): boolean {
  for (let at = from; at + FRAME_HEADER_BYTES <= bytes.length; at++) {
    if (bytes.readUInt32LE(at) <= bytes.length - at && frameData(bytes, at)) return true;
  }
  return false;
}

/** Whether a sector that starts in a range holds only zeros. */
function hasUnwrittenSector(bytes: Buffer, from: number, to: number): boolean {
  for (let at = Math.ceil(from / SECTOR_BYTES) * SECTOR_BYTES; at < to; at += SECTOR_BYTES) {
    if (bytes.subarray(at, at + SECTOR_BYTES).every((byte) => byte === 0)) return true;
  }
  return false;
}

/** The frames of a file that was made with one frame and then appended to. A torn tail is cut; other damage throws. */
export function readAppended(file: Uint8Array, kind: FileKind, location: string): Uint8Array[] {
  const bytes = view(file);
  checkFileHeader(bytes, kind, location);
  const frames: Uint8Array[] = [];
  for (let at = FILE_HEADER_BYTES; at < bytes.length || frames.length === 0; ) {
    const data = frameData(bytes, at);
    if (!data && frames.length > 0 && isTornTail(bytes, at)) break;
    if (!data) throw badFrame(location, at);
    frames.push(data);
    at += FRAME_HEADER_BYTES + data.length;
  }
  return frames;
}

/** Writes a file whole. An empty frame seals it, so that no truncation goes unnoticed; no other may be empty. */
export async function writeSealed(
  store: Store,
  path: string,
  kind: FileKind,
  frames: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<void> {
  const WRITE_BYTES = 1 << 20;
  let isSealed = false;
  async function* pieces(): AsyncGenerator<Uint8Array, void> {
    let parts = [fileHeader(kind)];
    let length = 0;
    for await (const data of frames) {
      invariant(data.length > 0, 'only the seal is an empty frame');
      parts.push(...frame(data));
      length += data.length;
      if (length < WRITE_BYTES) continue;
      yield Buffer.concat(parts);
      [parts, length] = [[], 0];
    }
    isSealed = true;
    yield Buffer.concat([...parts, ...frame(new Uint8Array())]);
  }
  const rest = pieces();
  const first = required((await rest.next()).value ?? undefined, 'a first piece');
  async function* all(): AsyncGenerator<Uint8Array> {
    yield first;
    yield* rest;
  }
  try {
    // A store needs fewer calls for a file that it is given whole.
    await store.write(path, isSealed ? first : all());
  } finally {
    await rest.return();
  }
}

/** Streams the frames of a sealed file. Each is checked before it is given out. */
export async function* readSealed(store: Store, path: string, kind: FileKind): AsyncGenerator<Uint8Array> {
  const location = store.locate(path);
  let held: Uint8Array[] = [];
  let heldBytes = 0;
  let wantedBytes = FILE_HEADER_BYTES;
  let position = 0;
  for await (const piece of store.stream(path)) {
    held.push(piece);
    heldBytes += piece.length;
    if (heldBytes < wantedBytes) continue;
    const bytes = held.length === 1 ? view(piece) : Buffer.concat(held);
    if (position === 0) checkFileHeader(bytes, kind, location);
    let at = position === 0 ? FILE_HEADER_BYTES : 0;
    for (wantedBytes = FRAME_HEADER_BYTES; at + wantedBytes <= bytes.length; wantedBytes = FRAME_HEADER_BYTES) {
      const end = frameEnd(bytes, at);
      if (end === undefined) throw badFrame(location, position + at);
      wantedBytes = end - at;
      if (end > bytes.length) break;
      const data = readFrame(bytes.subarray(at, end), location, position + at);
      if (data.length === 0) return;
      yield data;
      at = end;
    }
    position += at;
    held = [bytes.subarray(at)];
    heldBytes = bytes.length - at;
  }
  throw damaged(location, 'it ends early');
}
