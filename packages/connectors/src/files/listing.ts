// Finds a source's files by name alone. `findFiles` looks at each one, which a stream cannot afford for every batch.
import { GLOB, isDataFileName, openStore, openTree, type Store } from '@millrace/storage';

type Kind = 'folder' | 'link' | 'leaf';
type Kinds = ReadonlyMap<string, Kind>;

/** Gives the sorted names in a folder. */
export type NamesIn = (folder: Store) => Promise<readonly string[]>;

/** Matches paths as `findFiles` does. */
export class Listing {
  readonly #pattern: string;
  /** Whether each name that the last listing met is a folder, and for `**` whether it is a link to one. */
  #kinds = new Map<string, Kind>();

  constructor(pattern: string) {
    this.#pattern = pattern;
  }

  /** Locations in order of name, or undefined if the path leads nowhere. Some may turn out not to be files. */
  async list(namesIn: NamesIn): Promise<string[] | undefined> {
    const known = this.#kinds;
    this.#kinds = new Map();
    const children = async (folder: Store, fits: (name: string) => boolean): Promise<string[]> =>
      (await namesIn(folder)).filter(fits).map((name) => folder.locate(name));
    const root = await openStore(this.#pattern);
    const entry = await root.stat('');
    if (entry) return entry.kind === 'directory' ? children(root, isDataFileName) : [root.location];

    const { top, names } = await openTree(this.#pattern);
    if (!(await top.stat(''))) return undefined;
    let matches = [top.location];
    for (const name of names) {
      const next: string[][] = [];
      for (const folder of await this.#folders(matches, known)) {
        if (name === '**') next.push(await this.#foldersFrom(folder, known, namesIn));
        else if (await folder.stat(name)) next.push([folder.locate(name)]);
        else if (GLOB.test(name)) next.push(await children(folder, await matcher(name)));
      }
      matches = [...new Set(next.flat())];
    }
    if (matches.length === 0) return undefined;
    const inside: string[][] = [];
    for (const folder of await this.#folders(matches, known)) inside.push(await children(folder, isDataFileName));
    return [...new Set([...matches, ...inside.flat()])]
      .filter((at) => (this.#kinds.get(at) ?? 'leaf') === 'leaf')
      .sort();
  }

  /** Looks only at the locations that no listing has met before. */
  async #folders(locations: readonly string[], known: Kinds): Promise<Store[]> {
    const folders: Store[] = [];
    for (const location of locations) {
      let kind = this.#kinds.get(location) ?? known.get(location);
      kind ??= (await (await openStore(location)).stat(''))?.kind === 'directory' ? 'folder' : 'leaf';
      this.#kinds.set(location, kind);
      if (kind !== 'leaf') folders.push(await openStore(location));
    }
    return folders;
  }

  /** A folder and all below it. Links to folders are not followed, since they can form a cycle. */
  async #foldersFrom(top: Store, known: Kinds, namesIn: NamesIn): Promise<string[]> {
    const found = [top];
    for (const parent of found) {
      const locations = (await namesIn(parent)).filter(isDataFileName).map((name) => parent.locate(name));
      const folders = await this.#folders(locations, known);
      if (folders.some(({ location }) => !known.has(location))) {
        for (const { name, kind, isLink } of await parent.list('')) {
          if (isLink && kind === 'directory') this.#kinds.set(parent.locate(name), 'link');
        }
      }
      for (const folder of folders) if (this.#kinds.get(folder.location) === 'folder') found.push(folder);
    }
    return found.map(({ location }) => location);
  }
}

async function matcher(glob: string): Promise<(name: string) => boolean> {
  const { default: picomatch } = await import('picomatch');
  const fits = picomatch(glob, { dot: true, nonegate: true, posix: true });
  return isDataFileName(glob) ? (name) => fits(name) && isDataFileName(name) : (name) => fits(name);
}
