import type { Entry } from '@millrace/storage';
import { FileView } from './file-view.js';
import type { Sighting } from './recognise.js';

const CONCURRENT_LOOKS = 32;

const idOf = ({ entry, location }: FileView): string => entry.fileId ?? location;

/** Where each file ended at one moment. It goes by identity, so it holds through renames and rotation. */
export class Horizon {
  readonly #byId = new Map<string, Entry>();
  /** By the key of a known file, which outlasts its identity when it is copied or replaced. */
  readonly #byKey = new Map<number, Entry>();
  readonly #begun = new Set<string>();
  readonly #unmet = new Set<string>();
  #unmetAtLastSearch = Number.POSITIVE_INFINITY;

  static async at(locations: readonly string[]): Promise<Horizon> {
    const horizon = new Horizon();
    for (let start = 0; start < locations.length; start += CONCURRENT_LOOKS) {
      for (const view of await Promise.all(
        locations.slice(start, start + CONCURRENT_LOOKS).map((at) => FileView.at(at)),
      )) {
        if (view?.entry.kind !== 'file') continue;
        horizon.#byId.set(idOf(view), view.entry);
        horizon.#unmet.add(idOf(view));
      }
    }
    return horizon;
  }

  /** The file as it was then, or undefined if all of it came later. */
  limit({ view, known }: Sighting): FileView | undefined {
    const id = idOf(view);
    this.#unmet.delete(id);
    // A file that starts again after some of it was read has been rewritten since.
    if (!known && (this.#begun.has(id) || !this.#byId.has(id))) return undefined;
    const inherited = known && known.coding !== 'gzip' ? this.#byKey.get(known.key) : undefined;
    // A log that was rotated to a name outside the listing ends where it is first seen to.
    const end = inherited ?? this.#byId.get(id) ?? view.entry;
    this.#byId.set(id, end);
    return view.entry.size > end.size ? view.asOf(end) : view;
  }

  /** Says that some of the file has been planned under that key. */
  begin(view: FileView, key: number): void {
    this.#begun.add(idOf(view));
    this.#byKey.set(key, this.#byId.get(idOf(view)) ?? view.entry);
  }

  /** Whether files have left their names before their first look, and a new listing may find them. */
  wantsSearch(): boolean {
    const before = this.#unmetAtLastSearch;
    this.#unmetAtLastSearch = this.#unmet.size;
    return this.#unmet.size > 0 && this.#unmet.size < before;
  }
}
