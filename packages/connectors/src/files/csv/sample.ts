import { formatSize, MillraceError } from '@millrace/common';
import { countLines, openUtf8 } from '@millrace/storage';
import { FileView } from '../file-view.js';
import type { Piece } from '../read-pieces.js';
import { wholeLines } from '../text-blocks.js';
import { basisOf, type FoundLayout, findLayout, type Layout, type LayoutOptions } from './layout.js';

const FIRST_READ_BYTES = 16 * 1024;
const MAX_READ_BYTES = 1024 * 1024;
const SAMPLE_BYTES = 64 * 1024;
const SAMPLE_LINES = 32;
/** The driver holds all that it has looked at, up to this many times the longest line. */
const MAX_SAMPLE_FACTOR = 4;

async function* bytesOf(file: FileView): AsyncGenerator<Buffer> {
  for (let at = 0; at < file.entry.size; ) {
    const end = at + Math.min(MAX_READ_BYTES, Math.max(FIRST_READ_BYTES, at));
    yield await file.read(at, end);
    at = end;
  }
}

/** Undefined while the file has no table. `hasSettled` is asked only if the rows so far leave the layout open. */
export async function readLayout(
  file: FileView,
  options: LayoutOptions,
  maxLineBytes: number,
  hasSettled: () => boolean,
): Promise<FoundLayout | undefined> {
  const { location } = file;
  const { chunks, encoding } = await openUtf8(bytesOf(file), location, options.encoding);
  const blocks: Buffer[] = [];
  let [length, lines] = [0, -(options.skipLines ?? 0)];
  const maxBytes = MAX_SAMPLE_FACTOR * Math.max(maxLineBytes, SAMPLE_BYTES);
  let enough = SAMPLE_BYTES;
  for await (const block of wholeLines(chunks, { location, line: 1 }, maxLineBytes)) {
    if (length >= enough && (lines >= SAMPLE_LINES || length > 2 * maxLineBytes)) {
      const found = findLayout({ location, encoding, bytes: Buffer.concat(blocks), extent: 'part' }, options);
      if (found) return found;
      if (length > maxBytes) {
        throw new MillraceError('AMBIGUOUS_CSV', `${location} has no table in its first ${formatSize(maxBytes)}.`, {
          hint: 'Remove what is above the header, or raise input.maxLineLength.',
        });
      }
      enough = Math.min(2 * length, maxBytes + 1);
    }
    blocks.push(block);
    length += block.length;
    lines += countLines(block);
  }
  const sample = { location, encoding, bytes: Buffer.concat(blocks) };
  const found = findLayout({ ...sample, extent: 'so far' }, options);
  return found ?? (hasSettled() ? findLayout({ ...sample, extent: 'all' }, options) : undefined);
}

/** A batch that failed for want of an option runs again with the layouts that the option gives. */
export async function withCurrentLayouts(
  tasks: readonly Piece[][],
  options: LayoutOptions,
  maxLineBytes: number,
): Promise<readonly Piece[][]> {
  const basis = basisOf(options);
  const layouts = new Map<string, Layout | undefined>();
  for (const { location, fileId, layout } of tasks.flat()) {
    if (layout?.basis === basis || layouts.has(location)) continue;
    const view = await FileView.at(location);
    const isSame = view !== undefined && view.entry.fileId === fileId;
    layouts.set(location, isSame ? (await readLayout(view, options, maxLineBytes, () => true))?.layout : undefined);
  }
  if (layouts.size === 0) return tasks;
  return tasks.map((pieces) =>
    pieces.map((piece) => ({ ...piece, layout: layouts.get(piece.location) ?? piece.layout })),
  );
}
