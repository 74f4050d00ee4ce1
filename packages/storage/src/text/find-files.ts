import { MillraceError } from '@millrace/common';
import { absoluteLocation, GLOB, openStore, openTree } from '../store/open-store.js';
import type { Entry, Store } from '../store/store.js';

export interface FoundFile {
  readonly location: string;
  readonly size: number;
  readonly modifiedMs: number;
}

const HIDDEN = /^([._]|~\$)|^#.*#$|^(thumbs\.db|desktop\.ini)$/i;
const TEMPORARY = /(~|\.(tmp|temp|part|partial|filepart|crdownload|download|swp|inprogress|_copying_))$/i;

/** False for hidden files, bookkeeping such as `_SUCCESS`, and what editors and unfinished transfers leave. */
export function isDataFileName(name: string): boolean {
  return !HIDDEN.test(name) && !TEMPORARY.test(name);
}

/**
 * The files that a path names, sorted: a file, the data files directly in a folder, or those of a glob. A name that
 * exists is taken as it is, whatever characters it has. An empty folder has no files; a path that leads nowhere throws.
 */
export async function findFiles(pattern: string): Promise<FoundFile[]> {
  const store = await openStore(pattern);
  const entry = await store.stat('');
  const matches = entry ? [{ store, entry }] : await expandGlob(pattern);
  const found = new Map<string, FoundFile>();
  let subfolder: Store | undefined;
  for (const match of matches) {
    for (const item of match.entry.kind === 'directory' ? await dataIn(match.store) : [match]) {
      const { location } = item.store;
      const { kind, size, modifiedMs } = item.entry;
      if (kind === 'file') found.set(location, { location, size, modifiedMs });
      if (kind === 'directory') subfolder ??= item.store;
    }
  }
  if (entry?.kind === 'other') {
    throw new MillraceError('NOT_A_FILE', `${store.location} is a pipe, a socket or a device, not a file.`, {
      hint: 'Save its contents to a file first: a task must be able to read its input again.',
    });
  }
  if (entry && found.size === 0 && subfolder) {
    throw new MillraceError(
      'NOT_FOUND',
      `${store.location} holds folders, such as ${subfolder.location}, but no files.`,
      {
        hint: `To read the folders inside it too, use the glob ${store.locate('**')}.`,
      },
    );
  }
  return [...found.values()].sort((a, b) => (a.location < b.location ? -1 : 1));
}

interface Match {
  readonly store: Store;
  readonly entry: Entry;
}

async function entriesIn(folder: Store, test: (name: string) => boolean): Promise<Match[]> {
  const entries = await folder.list('');
  return entries.filter(({ name }) => test(name)).map((entry) => ({ store: folder.child(entry.name), entry }));
}

function dataIn(folder: Store): Promise<Match[]> {
  return entriesIn(folder, isDataFileName);
}

/** Matches one level at a time, so that only folders which can lead to a match are listed. */
async function expandGlob(pattern: string): Promise<Match[]> {
  const { top, names } = await openTree(pattern);
  const entry = await top.stat('');
  let matches = entry ? [{ store: top, entry }] : [];
  for (const name of names) {
    const next = new Map<string, Match>();
    for (const folder of matches.filter((match) => match.entry.kind === 'directory')) {
      for (const match of await matchName(folder, name)) next.set(match.store.location, match);
    }
    matches = [...next.values()];
  }
  if (matches.length > 0) return matches;
  const location = absoluteLocation(pattern);
  throw GLOB.test(pattern)
    ? new MillraceError('NOT_FOUND', `No file matches ${location}.`, {
        hint: 'Check the pattern. Hidden and temporary files are passed over, and braces cannot hold a slash.',
      })
    : new MillraceError('NOT_FOUND', `${location} does not exist.`, {
        hint: 'Check the path. A relative one starts at the working directory of the driver.',
      });
}

async function matchName(folder: Match, name: string): Promise<Match[]> {
  if (name === '**') return foldersFrom(folder);
  const store = folder.store.child(name);
  const entry = await store.stat('');
  if (entry) return [{ store, entry }];
  if (!GLOB.test(name)) return [];
  const { default: picomatch } = await import('picomatch');
  const fits = picomatch(name, { dot: true, nonegate: true, posix: true });
  // A pattern such as `*.tmp` or `_*` asks for just the files that are otherwise passed over.
  const wantsAll = !isDataFileName(name);
  return entriesIn(folder.store, (candidate) => fits(candidate) && (wantsAll || isDataFileName(candidate)));
}

/** A folder and all below it. As in a shell, links to folders are not followed, since they can form a cycle. */
async function foldersFrom(top: Match): Promise<Match[]> {
  const folders = [top];
  for (const folder of folders) {
    for (const item of await dataIn(folder.store)) {
      if (item.entry.kind === 'directory' && !item.entry.isLink) folders.push(item);
    }
  }
  return folders;
}
