// The bytes of a range of a file, as blocks of whole lines.
import {
  asBuffer,
  type ByteRange,
  countLines,
  gunzip,
  lineBlocks,
  lineTooLong,
  openUtf8,
  type Store,
  startOfNextLine,
  TOO_LONG,
} from '@millrace/storage';

interface Place {
  readonly location: string;
  /** The number of the first line. */
  readonly line: number;
}

export interface Limits {
  readonly encoding: string | undefined;
  readonly maxLineBytes: number;
}

export async function* wholeLines(
  utf8: AsyncIterable<Buffer>,
  place: Place,
  maxLineBytes: number,
): AsyncGenerator<Buffer> {
  let { line } = place;
  let last: Buffer | undefined;
  for await (const block of lineBlocks(utf8, maxLineBytes)) {
    if (last) line += countLines(last);
    if (block === TOO_LONG) throw lineTooLong(`${place.location}:${line}`, maxLineBytes);
    yield block;
    last = block;
  }
}

async function* stored(file: Store, range?: ByteRange): AsyncGenerator<Buffer> {
  for await (const bytes of file.stream('', range)) yield asBuffer(bytes);
}

/**
 * The text in a range of gzip members, as UTF-8. A range from the start of the file may begin at a later line, if the
 * earlier ones were read before the file was compressed.
 */
export async function* gzipBlocks(file: Store, place: Place & ByteRange, limits: Limits): AsyncGenerator<Buffer> {
  const { location } = place;
  const { chunks } = await openUtf8(stored(file, place), location, limits.encoding);
  let toSkip = place.start === 0 ? place.line - 1 : 0;
  for await (const block of wholeLines(chunks, { location, line: place.line - toSkip }, limits.maxLineBytes)) {
    let start = 0;
    for (; toSkip > 0 && start < block.length; toSkip--) start = startOfNextLine(block, start);
    if (start < block.length) yield block.subarray(start);
  }
}

/** Ranges of what a gzip file held before it was compressed. Those past its end are short. */
export async function unpackedRanges(file: Store, ranges: readonly ByteRange[]): Promise<Buffer[]> {
  const parts = ranges.map((): Buffer[] => []);
  let offset = 0;
  for await (const bytes of gunzip(stored(file), file.location)) {
    for (const [index, { start, end }] of ranges.entries()) {
      const isWanted = start < offset + bytes.length && end > offset;
      if (isWanted) parts[index]?.push(bytes.subarray(Math.max(0, start - offset), end - offset));
    }
    offset += bytes.length;
    if (ranges.every(({ end }) => end <= offset)) break;
  }
  return parts.map((part) => Buffer.concat(part));
}
