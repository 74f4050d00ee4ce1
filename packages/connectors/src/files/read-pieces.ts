// A task's part of the file source.
import { basename, dirname, parse } from 'node:path';
import { createLogger, errorCode, MillraceError } from '@millrace/common';
import type { Chunk } from '@millrace/dataflow';
import {
  asBuffer,
  type ByteRange,
  converterFrom,
  endOfLine,
  findInvalidLine,
  invalidText,
  openStore,
  RangeReader,
  type Store,
  pieces as smallBlocks,
  splitValid,
  startOfNextLine,
} from '@millrace/storage';
import { checksum } from './checksum.js';
import type { Layout } from './csv/layout.js';
import type { CsvSourceOptions } from './csv/options.js';
import { readRows } from './csv/read-rows.js';
import type { FileFormat } from './formats.js';
import { readJsonLines } from './json-lines.js';
import { gzipBlocks, type Limits, unpackedRanges, wholeLines } from './text-blocks.js';

const log = createLogger('fileSource');

/** Whole records of one file. */
export interface Piece extends ByteRange {
  readonly location: string;
  readonly fileId: string | undefined;
  /** The number of its first line. */
  readonly line: number;
  readonly checksum: number;
  readonly coding: string | undefined;
  readonly layout?: Layout | undefined;
}

export interface ReadSettings extends Limits {
  readonly format: FileFormat;
  readonly csv: CsvSourceOptions | undefined;
  readonly onLostInput: 'fail' | 'skip';
}

export interface FileSplit extends ReadSettings {
  readonly pieces: readonly Piece[];
}

type Blocks = AsyncIterable<Buffer>;

/** The piece's lines, if these are the very bytes that were planned. */
function blocksOf(bytes: Buffer | undefined, piece: Piece, limits: Limits): Blocks | undefined {
  if (bytes?.length !== piece.end - piece.start || checksum(bytes) !== piece.checksum) return undefined;
  const converter = converterFrom(piece.coding ?? limits.encoding ?? 'utf-8');
  const converted = async function* (): AsyncGenerator<Buffer> {
    yield converter.write(bytes);
    yield converter.end();
  };
  return wholeLines(converted(), piece, limits.maxLineBytes);
}

/** The piece's lines from this file, if it holds them. `read` gets a range of it. */
async function blocksFrom(
  file: Store,
  piece: Piece,
  limits: Limits,
  read = (range: ByteRange) => file.read('', range),
): Promise<Blocks | undefined> {
  try {
    if (piece.coding === 'gzip') {
      let sum = 0;
      for await (const bytes of file.stream('', piece)) sum = checksum(bytes, sum);
      return sum === piece.checksum ? gzipBlocks(file, piece, limits) : undefined;
    }
    const wasCompressed = file.location !== piece.location && /\.gz$/i.test(file.location);
    const [bytes] = wasCompressed ? await unpackedRanges(file, [piece]) : [asBuffer(await read(piece))];
    return blocksOf(bytes, piece, limits);
  } catch (error) {
    if (errorCode(error) === 'NOT_FOUND' || errorCode(error) === 'CORRUPT_FILE') return undefined;
    throw error;
  }
}

/** A log may have been rotated since the plan, by a rename or by a copy, and then compressed. */
async function findBlocks(piece: Piece, settings: ReadSettings, reader: RangeReader): Promise<Blocks | undefined> {
  const { location } = piece;
  const { file } = reader;
  const inPlace = await blocksFrom(file, piece, settings, (range) => reader.read(range));
  if (inPlace) return inPlace;
  const folder = await openStore(dirname(location));
  for (const { name, fileId, size } of await folder.list('')) {
    const isRelated = (fileId !== undefined && fileId === piece.fileId) || name.startsWith(parse(location).name);
    if (!isRelated || (size < piece.end && !/\.gz$/i.test(name)) || name === basename(location)) continue;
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

function readTextLines(bytes: Buffer, location: string, firstLine: number): Chunk<string> & { lines: number } {
  const records = splitValid(bytes);
  return { records, origin: (index) => `${location}:${firstLine + index}`, lines: records.length };
}

export async function* readFileSplit(split: FileSplit): AsyncIterable<Chunk<unknown>> {
  let reader: RangeReader | undefined;
  try {
    for (const [index, piece] of split.pieces.entries()) {
      reader ??= new RangeReader(await openStore(piece.location));
      const blocks = await findBlocks(piece, split, reader);
      const next = split.pieces[index + 1];
      const goesOn = next?.location === piece.location && next.coding !== 'gzip';
      if (goesOn) reader.readAhead(next);
      if (blocks) yield* readPiece(piece, blocks, split);
      if (goesOn) continue;
      reader.close();
      reader = undefined;
    }
  } finally {
    reader?.close();
  }
}

async function* readPiece(piece: Piece, blocks: Blocks, settings: ReadSettings): AsyncIterable<Chunk<unknown>> {
  const { location, coding, layout } = piece;
  const encoding = (coding === 'gzip' ? undefined : coding) ?? settings.encoding ?? 'utf-8';
  let { line } = piece;
  if (layout) {
    const { maxLineBytes, csv: options = {} } = settings;
    return yield* readRows(blocks, { location, line, encoding, maxLineBytes, layout, options });
  }
  const readLines = settings.format === 'jsonl' ? readJsonLines : readTextLines;
  for await (const block of blocks) {
    for (let rest of smallBlocks(block)) {
      while (rest.length > 0) {
        const invalid = findInvalidLine(rest);
        const chunk = readLines(invalid < 0 ? rest : rest.subarray(0, invalid), location, line, coding === 'gzip');
        line += chunk.lines;
        if (chunk.records.length > 0 || chunk.badRecords?.length) yield chunk;
        if (invalid < 0) break;
        const origin = `${location}:${line++}`;
        const record = Buffer.from(rest.subarray(invalid, endOfLine(rest, invalid)));
        yield { records: [], badRecords: [{ record, error: invalidText(origin, record, encoding), origin }] };
        rest = rest.subarray(startOfNextLine(rest, invalid));
      }
    }
  }
}
