import { createLogger } from '@millrace/common';
import { openStore } from '../store/open-store.js';
import { converterFrom, detectEncoding, SAMPLE_BYTES } from './encoding.js';
import { openUtf8, refuseOtherFormats, storedBytes, type Utf8Stream } from './file-bytes.js';
import { lineBlocks, TOO_LONG } from './line-blocks.js';
import {
  asBuffer,
  CR,
  countLineEnds,
  decodeValid,
  endOfLine,
  findInvalidLine,
  isLineEnd,
  LF,
  pieces,
  splitValid,
  startOfNextLine,
} from './lines.js';
import type { TextSplit } from './splits.js';
import { invalidText, lineTooLong } from './text-errors.js';

const log = createLogger('textFile');

export interface TextOptions {
  /** For files that have no byte-order mark. By default UTF-8, or UTF-16 where that is evident. */
  readonly encoding?: string | undefined;
}

export interface TextChunk {
  /** Lines without their ends; at least one. */
  readonly records: string[];
  /** `path:line` of a record. It may read the file from its start, so it is for errors only. It never rejects. */
  origin(index: number): Promise<string>;
}

/** Decodes a small, uncompressed file that is already in memory. Line ends stay as they are. */
export function decodeText(bytes: Uint8Array, name: string, options: TextOptions = {}): string {
  const stored = asBuffer(bytes);
  refuseOtherFormats(stored, name);
  const { encoding, length } = detectEncoding(stored, options.encoding);
  const converter = converterFrom(encoding);
  const utf8 = Buffer.concat([converter.write(stored.subarray(length)), converter.end()]);
  const fault = findFault(utf8);
  if (fault) throw invalidText(`${name}:${fault.index + 1}`, fault.line, encoding);
  return decodeValid(utf8);
}

function findFault(bytes: Buffer): { index: number; line: Buffer } | undefined {
  const start = findInvalidLine(bytes);
  if (start < 0) return undefined;
  return { index: countLineEnds(bytes.subarray(0, start)), line: bytes.subarray(start, endOfLine(bytes, start)) };
}

/** The lines of a split, in chunks of about 64 KiB. The next bytes are read while the caller works on a chunk. */
export async function* readTextSplit(split: TextSplit): AsyncIterable<TextChunk> {
  // The line that holds the byte before the split belongs to an earlier one, even if that byte is its end.
  const from = Math.max(0, split.start - 1);
  let inEarlierLine = split.start > 0;
  const { chunks, encoding, length: markBytes } = await openSplit(split, from);
  // A split that ends its file has no use for offsets, which would be wrong for converted bytes.
  let bytesLeft = split.end < split.size ? split.end - from - markBytes : Number.POSITIVE_INFINITY;
  // The first line of a file starts at 0, so it belongs to the first split even if that ends within the mark.
  bytesLeft = Math.max(1, bytesLeft);

  let linesBefore: Promise<number> | undefined;
  const locate = (linesRead: number): Promise<string> => {
    linesBefore ??= countLinesStartingBefore(split);
    return linesBefore.then(
      (count) => `${split.location}:${count + linesRead + 1}`,
      () => split.location,
    );
  };

  let linesRead = 0;
  for await (const block of lineBlocks(chunks, split.maxLineBytes)) {
    if (block === TOO_LONG) throw lineTooLong(await locate(inEarlierLine ? -1 : linesRead), split.maxLineBytes);
    const start = inEarlierLine ? startOfNextLine(block, 0) : 0;
    const end = bytesLeft < block.length ? startOfNextLine(block, bytesLeft - 1) : block.length;
    inEarlierLine = false;
    for (const piece of pieces(block.subarray(start, end))) {
      const first = linesRead;
      const fault = findFault(piece);
      if (fault) throw invalidText(await locate(first + fault.index), fault.line, encoding);
      const records = splitValid(piece);
      linesRead += records.length;
      yield { records, origin: (index) => locate(first + index) };
    }
    bytesLeft -= block.length;
    if (bytesLeft <= 0) break;
  }
  if (split.end === split.size) await reportChange(split);
}

async function reportChange({ location, size, modifiedMs }: TextSplit): Promise<void> {
  const now = modifiedMs === undefined ? undefined : await (await openStore(location)).stat('');
  if (!now || (now.size === size && now.modifiedMs === modifiedMs)) return;
  log.warn(
    now.size > size
      ? `${location} has grown since it was found, and only its first ${size} bytes are read. To follow it, use fileSource.`
      : `${location} was modified after it was found, so a job may see both old and new lines.`,
  );
}

async function openSplit(split: TextSplit, from: number): Promise<Utf8Stream> {
  // The last line nearly always ends just past the split, and then the rest of the file is never opened.
  const near = Math.min(split.size, split.end + SAMPLE_BYTES);
  const stored = storedBytes(split, [
    { start: from, end: near },
    { start: near, end: split.size },
  ]);
  if (split.start === 0) return openUtf8(stored, split.location, split.encoding);
  return { chunks: stored, encoding: 'utf-8', length: 0 };
}

async function countLinesStartingBefore(split: TextSplit): Promise<number> {
  let ends = 0;
  let lastByte: number | undefined;
  for await (const chunk of storedBytes(split, [{ start: 0, end: split.start }])) {
    ends += countLineEnds(chunk) - (lastByte === CR && chunk[0] === LF ? 1 : 0);
    lastByte = chunk.at(-1);
  }
  return lastByte === undefined || isLineEnd(lastByte) ? ends : ends + 1;
}
