// Cuts the unread part of a file into pieces of whole lines. The driver reads the bytes for this, without decoding
// them, so a batch has an exact count of lines, and a task can prove that it reads what was planned.
import {
  afterLastLineEnd,
  CR,
  converterFrom,
  countLines,
  detectEncoding,
  isGzip,
  LF,
  lineTooLong,
  refuseOtherFormats,
  SAMPLE_BYTES,
  startOfNextLine,
} from '@millrace/storage';
import { checksum, type FileView } from './file-view.js';
import { gzipBlocks, type Piece } from './read-pieces.js';

const PIECE_BYTES = 256 * 1024;

/** How far a file has been planned. */
export interface Position {
  readonly offset: number;
  readonly lines: number;
  /** `gzip`, or an encoding that the content shows. Otherwise the option applies, so that a wrong one can be put right. */
  readonly coding?: string | undefined;
  /** Set if the last line was taken without its end, or with a CR that an LF may follow. */
  readonly unended?: 'line' | 'cr' | undefined;
}

/** What a batch can still take. */
export interface Room {
  lines: number;
  bytes: number;
}

export interface CutRules {
  readonly encoding: string | undefined;
  readonly maxLineBytes: number;
  /** Says whether to take a last line that has no end. */
  takesUnended(line: string, number: number): boolean;
  /** Told when a line that was taken without its end goes on after all. */
  onLineCut(number: number): void;
}

export interface Cut {
  readonly pieces: Piece[];
  readonly position: Position;
  /** True if it stopped for want of room. */
  readonly hasMore: boolean;
}

function unitBytes(encoding: string): number {
  return /^(utf-?32|ucs-?4)/.test(encoding) ? 4 : encoding.startsWith('utf-16') ? 2 : 1;
}

/** One byte for each code unit, with line ends as they are, so that UTF-16 and UTF-32 can be cut like UTF-8. */
function narrowed(bytes: Buffer, encoding: string): Buffer {
  const width = unitBytes(encoding);
  if (width === 1) return bytes;
  const units = Buffer.allocUnsafe(Math.floor(bytes.length / width));
  const isBigEndian = encoding.endsWith('be');
  for (let index = 0; index < units.length; index++) {
    const at = index * width;
    units[index] = Math.min(0xff, isBigEndian ? bytes.readUIntBE(at, width) : bytes.readUIntLE(at, width));
  }
  return units;
}

async function startOf(file: FileView, option: string | undefined): Promise<Position> {
  const head = await file.read(0, SAMPLE_BYTES);
  if (isGzip(head)) return { offset: 0, lines: 0, coding: 'gzip' };
  refuseOtherFormats(head, file.location);
  const { encoding, length } = detectEncoding(head, option);
  return { offset: length, lines: 0, coding: length > 0 || unitBytes(encoding) > 1 ? encoding : undefined };
}

/** Gzip cannot be entered in the middle, so all that is new is one piece. Throws `CORRUPT_FILE` unless it is whole. */
async function cutGzip(file: FileView, from: Position, room: Room, rules: CutRules): Promise<Cut> {
  const { location, entry } = file;
  const range = { location, fileId: entry.fileId, start: from.offset, end: entry.size, line: from.lines + 1 };
  let sum = 0;
  let lines = 0;
  for await (const bytes of file.store.stream('', range)) sum = checksum(bytes, sum);
  for await (const block of gzipBlocks(file.store, range, rules)) {
    lines += countLines(block);
    room.bytes -= block.length;
  }
  room.lines -= lines;
  const position = { offset: entry.size, lines: from.lines + lines, coding: 'gzip' };
  return { pieces: [{ ...range, checksum: sum, coding: 'gzip' }], position, hasMore: false };
}

/** Passes over the end of a line that was taken before the end was written. */
async function pastLateEnd(file: FileView, from: Position, encoding: string, rules: CutRules): Promise<Position> {
  const width = unitBytes(encoding);
  const next = narrowed(await file.read(from.offset, from.offset + 2 * width), encoding);
  if (next.length === 0) return from;
  const isLine = from.unended === 'line';
  const skip = next[0] === LF || (isLine && next[0] === CR) ? startOfNextLine(next, 0) : 0;
  const goesOn = isLine && skip === 0;
  if (goesOn) rules.onLineCut(from.lines);
  const unended = skip === next.length && next[skip - 1] === CR ? 'cr' : undefined;
  return { ...from, offset: from.offset + skip * width, lines: from.lines - (goesOn ? 1 : 0), unended };
}

/** Reads until there is a line end or the file ends. */
async function readBlock(file: FileView, at: Position, encoding: string, maxLineBytes: number) {
  for (let length = PIECE_BYTES; ; length *= 4) {
    const bytes = await file.read(at.offset, at.offset + length);
    const units = narrowed(bytes, encoding);
    const whole = afterLastLineEnd(units);
    if (whole === 0 && units.length > maxLineBytes) throw lineTooLong(`${file.location}:${at.lines + 1}`, maxLineBytes);
    if (whole > 0 || bytes.length < length) return { bytes, units, whole, isLast: bytes.length < length };
  }
}

/** Takes what it cuts from `room`, which must not be used up. */
export async function cutPieces(file: FileView, from: Position | undefined, room: Room, rules: CutRules): Promise<Cut> {
  let at = from ?? (await startOf(file, rules.encoding));
  const { coding } = at;
  if (coding === 'gzip') return cutGzip(file, at, room, rules);
  const encoding = coding ?? rules.encoding ?? 'utf-8';
  const width = unitBytes(encoding);
  const pieces: Piece[] = [];
  while (at.offset < file.entry.size) {
    if (room.lines <= 0 || room.bytes <= 0) return { pieces, position: at, hasMore: true };
    if (at.unended) at = await pastLateEnd(file, at, encoding, rules);
    const { bytes, units, whole, isLast } = await readBlock(file, at, encoding, rules.maxLineBytes);
    let end = whole;
    let lines = countLines(units.subarray(0, whole));
    if (lines > room.lines) {
      for (end = 0, lines = 0; lines < room.lines; lines++) end = startOfNextLine(units, end);
    }
    let length = end * width;
    let unended: Position['unended'] = end === units.length && units[end - 1] === CR ? 'cr' : undefined;
    const reachesTail = isLast && end === whole && lines < room.lines;
    if (reachesTail && length < bytes.length) {
      const tail = converterFrom(encoding).write(Buffer.from(bytes.subarray(length)));
      if (rules.takesUnended(tail.toString(), at.lines + lines + 1))
        [length, lines, unended] = [bytes.length, lines + 1, 'line'];
    }
    if (length > 0) {
      const range = { start: at.offset, end: at.offset + length, line: at.lines + 1 };
      const { location, entry } = file;
      pieces.push({ location, fileId: entry.fileId, ...range, checksum: checksum(bytes.subarray(0, length)), coding });
      at = { offset: range.end, lines: at.lines + lines, coding, unended };
      room.lines -= lines;
      room.bytes -= length;
    }
    if (reachesTail) break;
  }
  return { pieces, position: at, hasMore: false };
}
