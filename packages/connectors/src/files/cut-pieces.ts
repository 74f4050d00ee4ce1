// Cuts the unread part of a file into pieces of whole records. The driver reads the bytes for this, without decoding
// them, so a batch has an exact count of records, and a task can prove that it reads what was planned.
import {
  afterLastLineEnd,
  asBuffer,
  CR,
  converterFrom,
  countLines,
  detectEncoding,
  isGzip,
  LF,
  RangeReader,
  REUSED_RANGE_BYTES,
  refuseOtherFormats,
  SAMPLE_BYTES,
  startOfNextLine,
} from '@millrace/storage';
import { checksum, joinChecksums } from './checksum.js';
import type { Layout } from './csv/layout.js';
import type { FileView } from './file-view.js';
import { hasLineEnd, spanOf, tooLong } from './framing.js';
import type { Piece } from './read-pieces.js';
import { gzipBlocks } from './text-blocks.js';

/** The first pieces are small, so that a small batch can be shared among tasks, and reads little that it cannot take. */
const FIRST_PIECE_BYTES = 256 * 1024;
const SMALL_PIECES = 16;

const pieceBytes = (number: number): number => (number < SMALL_PIECES ? FIRST_PIECE_BYTES : REUSED_RANGE_BYTES);

/** How far a file has been planned. */
export interface Position {
  readonly offset: number;
  readonly lines: number;
  /** `gzip`, or an encoding that the content shows. Otherwise the option applies, so that a wrong one can be put right. */
  readonly coding?: string | undefined;
  /** Set if the last line was taken without its end, or with a CR that an LF may follow. */
  readonly unended?: 'line' | 'cr' | undefined;
  /** A checksum of all bytes up to `offset`, while they are audited. */
  readonly sum?: number | undefined;
  /** Of a CSV file. */
  readonly layout?: Layout | undefined;
}

/** What a batch can still take. */
export interface Room {
  records: number;
  bytes: number;
}

export interface CutRules {
  readonly encoding: string | undefined;
  readonly maxLineBytes: number;
  readonly layout: Layout | undefined;
  /** Says whether the file counts as finished. */
  hasSettled(): boolean;
  /** Says whether to take a last record that has no end. */
  takesUnended(line: string, number: number): boolean;
  /** Told when a line that was taken without its end goes on after all. */
  onLineCut(number: number): void;
}

export interface Cut {
  readonly pieces: Piece[];
  /** Where each piece leaves the file. */
  readonly ends: readonly Position[];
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
  const coding = length > 0 || unitBytes(encoding) > 1 ? encoding : undefined;
  return { offset: length, lines: 0, coding, sum: checksum(head.subarray(0, length)) };
}

const sumWith = ({ sum }: Position, bytes: Buffer, own = checksum(bytes)): number | undefined =>
  sum === undefined ? undefined : joinChecksums(sum, own, bytes.length);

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
  const { layout } = rules;
  room.records -= Math.max(0, lines - Math.max(0, (layout?.firstLine ?? 0) - range.line));
  const position = { offset: entry.size, lines: from.lines + lines, coding: 'gzip', layout };
  const pieces = lines > 0 ? [{ ...range, checksum: sum, coding: 'gzip', layout }] : [];
  return { pieces, ends: pieces.map(() => position), position, hasMore: false };
}

/** Passes over the end of a line that was taken before the end was written. */
async function pastLateEnd(file: FileView, from: Position, encoding: string, rules: CutRules): Promise<Position> {
  const width = unitBytes(encoding);
  const bytes = await file.read(from.offset, from.offset + 2 * width);
  const next = narrowed(bytes, encoding);
  if (next.length === 0) return from;
  const isLine = from.unended === 'line';
  const skip = next[0] === LF || (isLine && next[0] === CR) ? startOfNextLine(next, 0) : 0;
  const goesOn = isLine && skip === 0;
  if (goesOn) rules.onLineCut(from.lines);
  const unended = skip === next.length && next[skip - 1] === CR ? 'cr' : undefined;
  const sum = sumWith(from, bytes.subarray(0, skip * width));
  return { ...from, offset: from.offset + skip * width, lines: from.lines - (goesOn ? 1 : 0), unended, sum };
}

/** One file, while it is being cut. */
interface Cutting {
  readonly file: FileView;
  readonly reader: RangeReader;
  readonly encoding: string;
  readonly rules: CutRules;
  readonly pieces: Piece[];
}

/** Reads until there is a whole record or the file ends. The bytes are valid until the next call. */
async function readBlock({ file, reader, encoding, rules, pieces }: Cutting, at: Position, maxRecords: number) {
  const { layout, maxLineBytes } = rules;
  const range = (start: number, length: number) => ({ start, end: Math.min(file.entry.size, start + length) });
  for (let length = pieceBytes(pieces.length); ; length *= 4) {
    const bytes = await (file.entry.size - at.offset < FIRST_PIECE_BYTES && pieces.length === 0
      ? file.read(at.offset, at.offset + length)
      : reader.read(range(at.offset, length)).then(asBuffer));
    const units = narrowed(bytes, encoding);
    const block = { units, line: at.lines + 1, layout };
    const isLast = bytes.length < length;
    if (!isLast && pieces.length > 0) {
      const likelyNext = at.offset + afterLastLineEnd(units) * unitBytes(encoding);
      reader.readAhead(range(likelyNext, pieceBytes(pieces.length + 1)));
    }
    let span = spanOf(block, maxRecords);
    if (span.end === 0 && units.length > maxLineBytes) throw tooLong(block, file.location, maxLineBytes);
    const hasOpenQuote = isLast && span.records < maxRecords && hasLineEnd(units, span.end);
    if (hasOpenQuote && rules.hasSettled()) span = spanOf(block, maxRecords, true);
    if (span.end > 0 || isLast) return { bytes, units, span, isLast };
  }
}

/** Takes what it cuts from `room`, which must not be used up. */
export async function cutPieces(file: FileView, from: Position | undefined, room: Room, rules: CutRules): Promise<Cut> {
  const at: Position = { ...(from ?? (await startOf(file, rules.encoding))), layout: rules.layout };
  if (at.coding === 'gzip') return cutGzip(file, at, room, rules);
  const [reader, encoding] = [new RangeReader(file.store), at.coding ?? rules.encoding ?? 'utf-8'];
  return cutPlain({ file, reader, encoding, rules, pieces: [] }, at, room).finally(() => reader.close());
}

async function cutPlain(cutting: Cutting, from: Position, room: Room): Promise<Cut> {
  const { file, encoding, rules, pieces } = cutting;
  const { coding, layout } = from;
  const width = unitBytes(encoding);
  const ends: Position[] = [];
  let at = from;
  while (at.offset < file.entry.size) {
    if (room.records <= 0 || room.bytes <= 0) return { pieces, ends, position: at, hasMore: true };
    if (at.unended) at = await pastLateEnd(file, at, encoding, rules);
    const { bytes, units, span, isLast } = await readBlock(cutting, at, room.records);
    let { lines, records } = span;
    let length = span.end * width;
    let unended: Position['unended'] = span.end === units.length && units.at(-1) === CR ? 'cr' : undefined;
    const reachesTail = isLast && records < room.records;
    if (reachesTail && length < bytes.length) {
      const tail = converterFrom(encoding).write(Buffer.from(bytes.subarray(length)));
      if (rules.takesUnended(tail.toString(), at.lines + lines + 1)) {
        [length, lines, records, unended] = [bytes.length, lines + (countLines(tail) || 1), records + 1, 'line'];
      }
    }
    if (length > 0) {
      const range = { start: at.offset, end: at.offset + length, line: at.lines + 1 };
      const [{ location, entry }, taken] = [file, bytes.subarray(0, length)];
      const own = checksum(taken);
      pieces.push({ location, fileId: entry.fileId, ...range, checksum: own, coding, layout });
      at = { offset: range.end, lines: at.lines + lines, coding, unended, sum: sumWith(at, taken, own), layout };
      ends.push(at);
      room.records -= records;
      room.bytes -= length;
    }
    if (reachesTail) break;
  }
  return { pieces, ends, position: at, hasMore: false };
}
