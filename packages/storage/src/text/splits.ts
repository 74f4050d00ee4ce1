import { MIB } from '@millrace/common';
import { openStore } from '../store/open-store.js';
import { checkEncoding, detectEncoding, SAMPLE_BYTES } from './encoding.js';
import { isGzip, refuseOtherFormats } from './file-bytes.js';
import { asBuffer, DEFAULT_MAX_LINE_BYTES } from './lines.js';

/** Bounds what a retry repeats, and what one slow task holds up. */
const MAX_SPLIT_BYTES = 64 * MIB;

/** The lines of a file whose first byte is in `[start, end)`. Only plain UTF-8 is ever split in more than one. */
export interface TextSplit {
  readonly location: string;
  readonly start: number;
  readonly end: number;
  /** The size of the file when it was planned. Nothing past it is read, so a retry sees the same lines. */
  readonly size: number;
  /** The file's time when it was planned, if a change is to be reported. */
  readonly modifiedMs?: number | undefined;
  readonly encoding?: string;
  readonly maxLineBytes: number;
}

export interface SplitOptions {
  /** There are fewer splits only if the files cannot be cut that finely. */
  readonly minSplits: number;
  readonly encoding?: string | undefined;
  readonly maxLineBytes?: number | undefined;
}

/** Cuts files into splits, in the order of their lines. An empty file has none. */
export async function planTextSplits(
  files: readonly { readonly location: string; readonly size: number; readonly modifiedMs?: number }[],
  { minSplits, encoding, maxLineBytes = DEFAULT_MAX_LINE_BYTES }: SplitOptions,
): Promise<TextSplit[]> {
  const shared = { maxLineBytes, ...(encoding === undefined ? {} : { encoding: checkEncoding(encoding) }) };
  const totalBytes = files.reduce((sum, file) => sum + file.size, 0);
  const splits: TextSplit[] = [];
  for (const { location, size, modifiedMs } of files) {
    if (size === 0) continue;
    const share = Math.ceil((size * minSplits) / totalBytes);
    const wanted = Math.min(size, Math.max(share, Math.ceil(size / MAX_SPLIT_BYTES)));
    // Only a file that is worth cutting is opened, so planning thousands of small ones reads nothing.
    const count = wanted > 1 && (await isPlainUtf8(location, size, encoding)) ? wanted : 1;
    const boundary = (index: number) => (index === count ? size : Math.floor((size * index) / count));
    for (let index = 0; index < count; index++) {
      splits.push({ location, start: boundary(index), end: boundary(index + 1), size, modifiedMs, ...shared });
    }
  }
  return splits;
}

async function isPlainUtf8(location: string, size: number, encoding: string | undefined): Promise<boolean> {
  const store = await openStore(location);
  const head = asBuffer(await store.read('', { start: 0, end: Math.min(size, SAMPLE_BYTES) }));
  refuseOtherFormats(head, location);
  return !isGzip(head) && detectEncoding(head, encoding).encoding === 'utf-8';
}
