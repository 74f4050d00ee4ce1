// Tells whether a gzip file is a log that was read before it was rotated and compressed.
import { errorCode } from '@millrace/common';
import { CR, isGzip, LF } from '@millrace/storage';
import { FileView } from './file-view.js';
import type { KnownFile, KnownFiles } from './known-files.js';
import { unpackedRanges } from './text-blocks.js';

/** A compressed file has the time of its original, or a later one, as nearly as the file system keeps it. */
const TIME_SLACK_MS = 2000;
const GZIP_ENDING = /\.gz$/i;
const GENERATION = /\.(\d+)$/;

/** `app.log` for `app.log.1` or `app.log-20240131`. */
export const liveName = (location: string): string => location.replace(/[._-]\d[\d._-]*$/, '');

/** The known files whose names rotation could have turned into this one. */
export function* possibleOriginals(location: string, files: KnownFiles): Iterable<KnownFile> {
  if (!GZIP_ENDING.test(location)) return;
  const plain = location.replace(GZIP_ENDING, '');
  const earlier = plain.replace(GENERATION, (_, generation) => `.${Number(generation) - 1}`);
  const names = new Set([plain, earlier, liveName(plain), plain.replace(/[._-]\d[\d._-]*(?=\.\w+$)/, '')]);
  for (const file of files.gone()) if (names.has(file.location)) yield file;
  for (const name of names) {
    const file = files.at(name);
    if (file && file.goneSinceMs === undefined) yield file;
  }
}

/** If `view` is `known` compressed, gives the entry that reads on in it from the first line that has not been read. */
export async function asCompressed(view: FileView, known: KnownFile): Promise<KnownFile | undefined> {
  const { offset } = known;
  const isCandidate = GZIP_ENDING.test(view.location) && known.coding !== 'gzip';
  if (!isCandidate || view.entry.modifiedMs < known.modifiedMs - TIME_SLACK_MS) return undefined;
  if (!isGzip(await view.read(0, 2))) return undefined;
  try {
    const ranges = [...FileView.markedRanges(offset), { start: offset, end: offset + 4 }];
    const parts = await unpackedRanges(view.store, ranges);
    const next = parts.pop()?.find((byte) => byte !== 0);
    if (FileView.markOf(parts) !== known.mark) return undefined;
    // A line that was taken without its end, and then went on, comes again as a whole.
    const goesOn = known.unended === 'line' && next !== undefined && next !== LF && next !== CR;
    const position = { offset: 0, lines: known.lines - Number(goesOn), coding: 'gzip', unended: undefined };
    return { ...known, ...position, mark: FileView.markOf([]), sum: undefined };
  } catch (error) {
    if (errorCode(error) === 'CORRUPT_FILE') return undefined;
    throw error;
  }
}
