import { createHash } from 'node:crypto';
import { dirname } from 'node:path';
import type { Ledger } from '@millrace/streaming';
import type { Layout } from './csv/layout.js';
import type { Position } from './cut-pieces.js';
import { StoredLocations } from './stored-locations.js';

const PREFIX = 'file/';
const LAYOUT = 'layout/';
/** A deleted file is remembered for a while, in case it comes back or turns up under another name. */
const REMEMBER_DELETED_MS = 600_000;
const MAX_DELETED = 1000;
/** A folder that is missing or empty may only be unmounted. */
const REMEMBER_UNMOUNTED_MS = 86_400_000;

/** A file of which something has been planned. */
export interface KnownFile extends Position {
  readonly key: number;
  readonly location: string;
  readonly fileId: string | undefined;
  /** Of the bytes up to `offset`. */
  readonly mark: number;
  /** At the last look. They only say when to look closer, never what has been read. */
  readonly size: number;
  readonly modifiedMs: number;
  readonly goneSinceMs?: number | undefined;
  /** Set if it has changed since all that was read of it was last checked. */
  readonly needsAudit?: true | undefined;
}

/** The files of a folder mostly have one layout, so it is stored once, under a key of its own. */
type StoredFile = Omit<KnownFile, 'layout'> & { readonly layout?: string | undefined };

const layoutKey = (layout: Layout): string =>
  LAYOUT + createHash('sha256').update(JSON.stringify(layout)).digest('base64url').slice(0, 22);

/** The ledger's files, by name and by identity. */
export class KnownFiles {
  readonly #ledger: Ledger<unknown>;
  readonly #locations: StoredLocations;
  readonly #byKey = new Map<number, KnownFile>();
  readonly #byLocation = new Map<string, KnownFile>();
  readonly #byId = new Map<string, KnownFile>();
  readonly #gone = new Map<number, KnownFile>();
  #nextKey = 0;

  constructor(ledger: Ledger<unknown>, pattern: string) {
    this.#ledger = ledger;
    this.#locations = new StoredLocations(pattern);
    const unused = new Set([...ledger.entries()].map(([key]) => key).filter((key) => key.startsWith(LAYOUT)));
    for (const [key, value] of ledger.entries()) {
      if (!key.startsWith(PREFIX)) continue;
      const file = value as StoredFile;
      const layout = file.layout === undefined ? undefined : (ledger.get(file.layout) as Layout);
      unused.delete(file.layout ?? '');
      this.#index({ ...file, layout, location: this.#locations.restore(file.location) });
      this.#nextKey = Math.max(this.#nextKey, file.key + 1);
    }
    for (const key of unused) ledger.delete(key);
  }

  /** An equal layout that is already in use, or else this one. */
  shared(layout: Layout): Layout {
    return (this.#ledger.get(layoutKey(layout)) as Layout | undefined) ?? layout;
  }

  newKey(): number {
    return this.#nextKey++;
  }

  /** The file that has the name, or else the last that had it. */
  at(location: string): KnownFile | undefined {
    return this.#byLocation.get(location);
  }

  withId(fileId: string | undefined): KnownFile | undefined {
    return fileId === undefined ? undefined : this.#byId.get(fileId);
  }

  withKey(key: number): KnownFile | undefined {
    return this.#byKey.get(key);
  }

  gone(): Iterable<KnownFile> {
    return this.#gone.values();
  }

  *present(): Iterable<KnownFile> {
    for (const file of this.#byKey.values()) if (file.goneSinceMs === undefined) yield file;
  }

  save(file: KnownFile): KnownFile {
    this.#unindex(file.key);
    this.#index(file);
    const location = this.#locations.store(file.location);
    const layout = file.layout && layoutKey(file.layout);
    if (layout && !this.#ledger.has(layout)) this.#ledger.set(layout, file.layout);
    this.#ledger.set(PREFIX + file.key, { ...file, location, layout } satisfies StoredFile);
    return file;
  }

  forget({ key }: KnownFile): void {
    this.#unindex(key);
    this.#ledger.delete(PREFIX + key);
  }

  /**
   * Forgets files that went before `beforeMs` and are gone for good. While no file at all is listed nothing is
   * forgotten, and nothing is added either.
   */
  prune(listed: ReadonlySet<string>, nowMs: number, beforeMs: number): void {
    if (this.#gone.size === 0 || listed.size === 0) return;
    const mounted = new Set(Array.from(listed, (location) => dirname(location)));
    let deleted = 0;
    for (const file of [...this.#gone.values()].reverse()) {
      const sinceMs = file.goneSinceMs ?? nowMs;
      const mayBeBack = listed.has(file.location) && this.at(file.location) === file;
      if (sinceMs >= beforeMs || mayBeBack) continue;
      const isOver = mounted.has(dirname(file.location))
        ? ++deleted > MAX_DELETED || nowMs - sinceMs > REMEMBER_DELETED_MS
        : nowMs - sinceMs > REMEMBER_UNMOUNTED_MS;
      if (isOver) this.forget(file);
    }
  }

  #index(file: KnownFile): void {
    const isGone = file.goneSinceMs !== undefined;
    const holder = this.#byLocation.get(file.location);
    this.#byKey.set(file.key, file);
    if (isGone) this.#gone.set(file.key, file);
    if (!isGone || !holder || holder.goneSinceMs !== undefined) this.#byLocation.set(file.location, file);
    if (file.fileId !== undefined) this.#byId.set(file.fileId, file);
  }

  #unindex(key: number): void {
    const file = this.#byKey.get(key);
    if (!file) return;
    this.#byKey.delete(key);
    this.#gone.delete(key);
    if (this.#byLocation.get(file.location) === file) this.#byLocation.delete(file.location);
    if (file.fileId !== undefined && this.#byId.get(file.fileId) === file) this.#byId.delete(file.fileId);
  }
}
