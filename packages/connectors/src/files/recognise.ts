// Tells whether a name leads to a file that has been read before, through appends, renames, rotation and rewrites.
import { dirname, parse } from 'node:path';
import { openStore } from '@millrace/storage';
import { asCompressed, liveName, possibleOriginals } from './compressed-logs.js';
import { FileView } from './file-view.js';
import type { KnownFile, KnownFiles } from './known-files.js';
import type { NamesIn } from './listing.js';

/** Bounds the search for a rotated file among names that start like its own. */
const MAX_NAMESAKES = 64;
/** How long a copy of a log is left unread, in case the log is about to be truncated. */
const COPY_GRACE_MS = 5000;
const COPY_SAMPLE_BYTES = 4096;

/** What one batch's planning works with. */
export interface Scan {
  readonly files: KnownFiles;
  readonly nowMs: number;
  readonly namesIn: NamesIn;
  /** Asks for a look at another name. */
  lookAt(location: string): void;
  warn(message: string): void;
  /** Whether a new file has been left alone for long enough. If not, it gets another look when it has. */
  hasSettled(view: FileView): boolean;
}

/** A file to read on from where `known` says, or from its start. */
export interface Sighting {
  readonly view: FileView;
  readonly known: KnownFile | undefined;
}

async function continues(view: FileView, known: KnownFile): Promise<boolean> {
  return view.entry.size >= known.offset && (await view.mark(known.offset)) === known.mark;
}

function adopt(view: FileView, known: KnownFile, { files, nowMs }: Scan): Sighting {
  const { location, entry } = view;
  const holder = files.at(location);
  if (holder && holder.key !== known.key) files.save({ ...holder, goneSinceMs: holder.goneSinceMs ?? nowMs });
  return { view, known: files.save({ ...known, location, fileId: entry.fileId, goneSinceMs: undefined }) };
}

function firstAtOrAfter(sorted: readonly string[], name: string): number {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if ((sorted[middle] as string) < name) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Finds where a rotation has put a file, even under a name that the source's glob leaves out. */
async function findRotated(known: KnownFile, how: 'renamed' | 'copied', scan: Scan): Promise<Sighting | undefined> {
  const folder = await openStore(dirname(known.location));
  const { name: stem, base } = parse(known.location);
  const names = await scan.namesIn(folder);
  const first = firstAtOrAfter(names, stem);
  const strangers: FileView[] = [];
  for (const name of names.slice(first, first + MAX_NAMESAKES)) {
    // `app.log.1` and `app-2024.log` may be `app.log`, but `part10.txt` is not `part1.txt`.
    if (name === base || !name.startsWith(stem) || !/^[._-]/.test(name.slice(stem.length))) continue;
    const view = await FileView.at(folder.locate(name));
    const fileId = view?.entry.fileId;
    if (view?.entry.kind !== 'file' || fileId === undefined) continue;
    const fits = how === 'renamed' ? fileId === known.fileId : name.startsWith(base) && !scan.files.withId(fileId);
    if (fits && (await continues(view, known))) return adopt(view, known, scan);
    if (!scan.files.withId(fileId)) strangers.push(view);
  }
  // A file that is still there has only been rewritten, unless it was copied first.
  for (const view of strangers.filter(({ location }) => how === 'renamed' || location.startsWith(known.location))) {
    const compressed = await asCompressed(view, known);
    if (compressed) return adopt(view, compressed, scan);
  }
  return undefined;
}

/** A known file that has left its own name for this one. A second link to a file is a file of its own. */
async function findRenamed(view: FileView, scan: Scan): Promise<Sighting | undefined> {
  const known = scan.files.withId(view.entry.fileId);
  if (!known || known.location === view.location || !(await continues(view, known))) return undefined;
  if ((await FileView.at(known.location))?.entry.fileId === known.fileId) return undefined;
  scan.lookAt(known.location);
  return adopt(view, known, scan);
}

async function sameFile(view: FileView, known: KnownFile, scan: Scan): Promise<Sighting[]> {
  const { size, modifiedMs } = view.entry;
  const isUntouched = size === known.size && modifiedMs === known.modifiedMs;
  if (isUntouched || (await continues(view, known))) {
    if (!isUntouched && size === known.size && !FileView.marksAll(known.offset)) {
      scan.warn(
        `${view.location} was modified without growing. Its start and end are as before, so it is not read again.`,
      );
    }
    return [known.goneSinceMs === undefined ? { view, known } : adopt(view, known, scan)];
  }
  const copy = await findRotated(known, 'copied', scan);
  if (!copy) scan.files.forget(known);
  const what = `${view.location} ${size < known.offset ? 'has shrunk' : 'was rewritten'} after ${known.lines} lines were read`;
  scan.warn(
    `${what}. It is read again from its start${copy ? `, and the rest of the old lines from ${copy.view.location}` : ''}.`,
  );
  return [...(copy ? [copy] : []), { view, known: undefined }];
}

/** The name of `known` now leads to a file that was not seen before. */
async function replacement(view: FileView, known: KnownFile, scan: Scan): Promise<Sighting> {
  const wasGone = known.goneSinceMs !== undefined;
  // Editors and rsync extend a file by replacing it, and some mounts give every file a new identity.
  if ((!wasGone || view.entry.modifiedMs === known.modifiedMs) && (await continues(view, known))) {
    if (view.entry.size === known.size)
      scan.warn(`${view.location} was replaced by a copy of itself, which is not read again.`);
    return adopt(view, known, scan);
  }
  if (!wasGone) {
    scan.warn(
      `${view.location} was replaced after ${known.lines} lines were read. The new file is read from its start.`,
    );
    scan.files.save({ ...known, goneSinceMs: scan.nowMs });
  }
  return { view, known: undefined };
}

/**
 * Rotation by copy makes `app.log.1` and then truncates `app.log`. If a file may be such a copy, this gives what to
 * read in its place, so that it is not taken for a new file whichever of the two is looked at first.
 */
async function insteadOfCopy(copy: FileView, scan: Scan): Promise<Sighting[] | undefined> {
  const known = scan.files.at(liveName(copy.location));
  if (!known || known.goneSinceMs !== undefined || known.location === copy.location) return undefined;
  const original = await FileView.at(known.location);
  if (!original || original.entry.fileId !== known.fileId) return undefined;
  const isTruncated = !(await continues(original, known));
  if (!isTruncated) {
    const head = await copy.read(0, Math.min(COPY_SAMPLE_BYTES, original.entry.size));
    const isYoung = Math.abs(scan.nowMs - copy.entry.modifiedMs) < COPY_GRACE_MS;
    if (!isYoung || !head.equals(await original.read(0, head.length))) return undefined;
  }
  scan.lookAt(copy.location);
  scan.lookAt(original.location);
  return isTruncated ? sameFile(original, known, scan) : [];
}

/** If a new file is a known one compressed, this gives what to read in its place. */
async function insteadOfCompressed(view: FileView, scan: Scan): Promise<Sighting[] | undefined> {
  let mayBeOnItsWay = false;
  for (const known of [...possibleOriginals(view.location, scan.files)]) {
    const compressed = await asCompressed(view, known);
    if (!compressed) continue;
    const original = known.goneSinceMs === undefined ? await FileView.at(known.location) : undefined;
    // The original is removed only once its compressed copy is whole. If it stays, each is a file of its own.
    if (original && original.entry.fileId === known.fileId && (await continues(original, known))) {
      mayBeOnItsWay = true;
    } else {
      scan.lookAt(known.location);
      return [adopt(view, compressed, scan)];
    }
  }
  return mayBeOnItsWay && !scan.hasSettled(view) ? [] : undefined;
}

/** What there is to read because of a look at a name, oldest content first. `view` is undefined if no file is there. */
export async function recognise(location: string, view: FileView | undefined, scan: Scan): Promise<Sighting[]> {
  const known = scan.files.at(location);
  const isPresent = known !== undefined && known.goneSinceMs === undefined;
  if (view && known && known.fileId === view.entry.fileId) {
    // Where files have no identity, only its time shows that a name which was gone has the same file again.
    if (isPresent || known.fileId !== undefined) return sameFile(view, known, scan);
  }
  const rotated = isPresent ? await findRotated(known, 'renamed', scan) : undefined;
  const older = rotated ? [rotated] : [];
  if (!view) {
    if (isPresent && !rotated) {
      if (known.offset < known.size) scan.warn(`${location} went away with ${known.size - known.offset} bytes unread.`);
      scan.files.save({ ...known, goneSinceMs: scan.nowMs });
    }
    return older;
  }
  const renamed = await findRenamed(view, scan);
  if (renamed) return [...older, renamed];
  const sighting = known && !rotated ? await replacement(view, known, scan) : { view, known: undefined };
  if (sighting.known) return [...older, sighting];
  return [...older, ...((await insteadOfCopy(view, scan)) ?? (await insteadOfCompressed(view, scan)) ?? [sighting])];
}
