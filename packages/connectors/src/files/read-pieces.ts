// A task's part of the file source.
import { basename, dirname, parse } from 'node:path';
import { createLogger, errorCode, errorMessage, MillraceError } from '@millrace/common';
import type { BadRecord, Chunk } from '@millrace/dataflow';
import {
  asBuffer,
  type ByteRange,
  converterFrom,
  countLines,
  endOfLine,
  findInvalidLine,
  invalidText,
  lineBlocks,
  lineTooLong,
  openStore,
  openUtf8,
  type Store,
  pieces as smallBlocks,
  splitValid,
  startOfNextLine,
  TOO_LONG,
} from '@millrace/storage';
import { checksum } from './file-view.js';
import { FORMATS, type FormatName, NO_RECORD } from './formats.js';

const log = createLogger('fileSource');

/** Whole lines of one file. */
export interface Piece extends ByteRange {
  readonly location: string;
  readonly fileId: string | undefined;
  /** The number of its first line. */
  readonly line: number;
  readonly checksum: number;
  readonly coding: string | undefined;
}

export interface ReadSettings {
  readonly format: FormatName;
  readonly encoding: string | undefined;
  readonly maxLineBytes: number;
  readonly onBadRecord: 'fail' | 'skip';
  readonly onLostInput: 'fail' | 'skip';
}

export interface FileSplit extends ReadSettings {
  readonly pieces: readonly Piece[];
}

type Place = Pick<Piece, 'location' | 'line' | 'start' | 'end'>;
type Limits = Pick<ReadSettings, 'encoding' | 'maxLineBytes'>;

async function* wholeLines(utf8: AsyncIterable<Buffer>, place: Place, maxLineBytes: number): AsyncGenerator<Buffer> {
  let { line } = place;
  let last: Buffer | undefined;
  for await (const block of lineBlocks(utf8, maxLineBytes)) {
    if (last) line += countLines(last);
    if (block === TOO_LONG) throw lineTooLong(`${place.location}:${line}`, maxLineBytes);
    yield block;
    last = block;
  }
}

/** The text in a range of gzip members, as blocks of whole lines of UTF-8. */
export async function* gzipBlocks(file: Store, place: Place, limits: Limits): AsyncGenerator<Buffer> {
  async function* stored(): AsyncGenerator<Buffer> {
    for await (const bytes of file.stream('', place)) yield asBuffer(bytes);
  }
  const { chunks } = await openUtf8(stored(), place.location, limits.encoding);
  yield* wholeLines(chunks, place, limits.maxLineBytes);
}

/** The piece's lines from this file, if it holds the very bytes that were planned. */
async function blocksFrom(file: Store, piece: Piece, limits: Limits): Promise<AsyncIterable<Buffer> | undefined> {
  try {
    if (piece.coding === 'gzip') {
      let sum = 0;
      for await (const bytes of file.stream('', piece)) sum = checksum(bytes, sum);
      return sum === piece.checksum ? gzipBlocks(file, piece, limits) : undefined;
    }
    const bytes = asBuffer(await file.read('', piece));
    if (bytes.length !== piece.end - piece.start || checksum(bytes) !== piece.checksum) return undefined;
    const converter = converterFrom(piece.coding ?? limits.encoding ?? 'utf-8');
    const converted = async function* (): AsyncGenerator<Buffer> {
      yield converter.write(bytes);
      yield converter.end();
    };
    return wholeLines(converted(), piece, limits.maxLineBytes);
  } catch (error) {
    if (errorCode(error) === 'NOT_FOUND') return undefined;
    throw error;
  }
}

/** A log may have been rotated since the plan, by a rename or by a copy. */
async function findBlocks(piece: Piece, settings: ReadSettings): Promise<AsyncIterable<Buffer> | undefined> {
  const { location } = piece;
  const file = await openStore(location);
  const inPlace = await blocksFrom(file, piece, settings);
  if (inPlace) return inPlace;
  const folder = await openStore(dirname(location));
  for (const { name, fileId, size } of await folder.list('')) {
    const isRelated = (fileId !== undefined && fileId === piece.fileId) || name.startsWith(parse(location).name);
    if (!isRelated || size < piece.end || name === basename(location)) continue;
    const moved = await blocksFrom(folder.child(name), piece, settings);
    if (moved) return moved;
  }
  const isThere = (await file.stat('')) !== undefined;
  const problem = `${location} ${isThere ? 'has changed' : 'is gone'}, and a batch needs its lines from line ${piece.line}`;
  if (settings.onLostInput === 'fail') {
    throw new MillraceError(isThere ? 'FILE_CHANGED' : 'NOT_FOUND', `${problem}.`, {
      hint: "Put the file back as it was, on every machine. To go on without those lines, set { onLostInput: 'skip' }.",
    });
  }
  log.warn(`${problem}. They are left out.`);
  return undefined;
}

/** What the engine is to hear of a bad line. */
function reported(bad: BadRecord, { onBadRecord }: ReadSettings): BadRecord[] {
  if (onBadRecord === 'fail') return [bad];
  log.warn(`${errorMessage(bad.error)} The line is left out.`);
  return [];
}

function parsed(lines: string[], location: string, firstLine: number, settings: ReadSettings): Chunk<unknown> {
  const { parse: parseLine } = FORMATS[settings.format];
  if (!parseLine) return { records: lines, origin: (index) => `${location}:${firstLine + index}` };
  const records: unknown[] = [];
  const passedOver: number[] = [];
  const badRecords: BadRecord[] = [];
  for (let index = 0; index < lines.length; index++) {
    let record: unknown = NO_RECORD;
    try {
      record = parseLine(lines[index] as string);
    } catch (cause) {
      const origin = `${location}:${firstLine + index}`;
      const message = `${origin} is not valid ${settings.format.toUpperCase()}: ${errorMessage(cause)}.`;
      const hint =
        "Each line must hold one whole record. To go on without such lines, use deadLetters(sink), or set { onBadRecord: 'skip' }.";
      const error = new MillraceError('BAD_RECORD', message, { hint });
      badRecords.push(...reported({ record: lines[index], error, origin }, settings));
    }
    if (record === NO_RECORD) passedOver.push(index);
    else records.push(record);
  }
  const lineOf = (index: number): number => passedOver.reduce((at, gap) => (gap <= at ? at + 1 : at), index);
  return { records, badRecords, origin: (index) => `${location}:${firstLine + lineOf(index)}` };
}

export async function* readFileSplit(split: FileSplit): AsyncIterable<Chunk<unknown>> {
  for (const piece of split.pieces) {
    const { location, coding } = piece;
    const encoding = (coding === 'gzip' ? undefined : coding) ?? split.encoding ?? 'utf-8';
    let { line } = piece;
    for await (const block of (await findBlocks(piece, split)) ?? []) {
      for (let rest of smallBlocks(block)) {
        while (rest.length > 0) {
          const invalid = findInvalidLine(rest);
          const lines = splitValid(invalid < 0 ? rest : rest.subarray(0, invalid));
          const chunk = parsed(lines, location, line, split);
          line += lines.length;
          if (chunk.records.length > 0 || chunk.badRecords?.length) yield chunk;
          if (invalid < 0) break;
          const [origin, record] = [`${location}:${line++}`, rest.subarray(invalid, endOfLine(rest, invalid))];
          const badRecords = reported({ record, error: invalidText(origin, record, encoding), origin }, split);
          if (badRecords.length > 0) yield { records: [], badRecords };
          rest = rest.subarray(startOfNextLine(rest, invalid));
        }
      }
    }
  }
}
