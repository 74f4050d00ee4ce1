import { type Lineage, StorageLevel } from '@millrace/dataflow';

/**
 * Covers a window of n panes with about log2(n) cached totals. A total spans a power of two of panes, starts at a
 * multiple of its size, and is merged once from its two halves. So a slide costs the same whatever the window's
 * length, nearly, and needs no inverse. Totals keep the panes' order, and are never stored: after a restart or a loss
 * they are merged again.
 */
export class PaneTree<T> {
  readonly #paneAt: (index: number) => Lineage<T> | undefined;
  readonly #merge: (parts: Lineage<T>[]) => Lineage<T>;
  /** By `<start>+<size>`. A span with records in one half only shares that half's lineage, and does not own it. */
  readonly #totals = new Map<
    string,
    { readonly start: number; readonly lineage?: Lineage<T> | undefined; readonly owned: boolean }
  >();

  constructor(paneAt: (index: number) => Lineage<T> | undefined, merge: (parts: Lineage<T>[]) => Lineage<T>) {
    this.#paneAt = paneAt;
    this.#merge = merge;
  }

  /** Totals for the panes from `start` up to `end`, in order. No later call may start earlier. */
  cover(start: number, end: number): Lineage<T>[] {
    this.dropBefore(start);
    const parts: Lineage<T>[] = [];
    for (let at = start; at < end; ) {
      let size = 1;
      while (at % (2 * size) === 0 && at + 2 * size <= end) size *= 2;
      const total = this.#total(at, size);
      if (total) parts.push(total);
      at += size;
    }
    return parts;
  }

  dropBefore(index: number): void {
    for (const [key, { start, lineage, owned }] of this.#totals) {
      if (start >= index) continue;
      if (owned) lineage?.setStorage(undefined);
      this.#totals.delete(key);
    }
  }

  #total(start: number, size: number): Lineage<T> | undefined {
    if (size === 1) return this.#paneAt(start);
    const key = `${start}+${size}`;
    const known = this.#totals.get(key);
    if (known) return known.lineage;
    const halves = [start, start + size / 2].flatMap((half) => this.#total(half, size / 2) ?? []);
    const owned = halves.length === 2;
    const lineage = owned ? this.#merge(halves) : halves[0];
    if (owned) lineage?.setStorage(StorageLevel.MEMORY_AND_DISK);
    this.#totals.set(key, { start, lineage, owned });
    return lineage;
  }
}
