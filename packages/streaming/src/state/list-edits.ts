// Lets a changelog hold what a batch did to a long list, in place of the list.

/** A splice of an entry's value, or, with a `part` from 0 up, of the list at that index of the value. */
export type Edit = [part: number, at: number, removed: number, items: unknown[]];

const WHOLE = -1;
/** More arguments than this could overflow the stack. */
const MAX_SPREAD = 1024;

/** One batch's edits of one entry, in order. Items are held by reference, so they are written as they end up. */
export class EditLog {
  readonly edits: Edit[] = [];
  readonly #length: number;
  #items = 0;

  /** `length` counts the entry's items before the batch. */
  constructor(length: number) {
    this.#length = length;
  }

  /** What a replay of the edits costs, as a share of the entry's. */
  get share(): number {
    return Math.min(1, (this.edits.length + this.#items) / this.#length);
  }

  note(at: number, removed: number, items: readonly unknown[], part = WHOLE): void {
    if (removed === 0 && items.length === 0) return;
    this.#items += items.length;
    const last = this.edits.at(-1);
    if (last?.[0] !== part || last[1] + last[3].length !== at) {
      this.edits.push([part, at, removed, [...items]]);
      return;
    }
    last[2] += removed;
    for (const item of items) last[3].push(item);
  }
}

/** Splices a list, and notes that in the log, if there is one. */
export function edit<T>(
  list: T[],
  at: number,
  removed: number,
  items: readonly T[],
  log?: EditLog,
  part = WHOLE,
): void {
  log?.note(at, removed, items, part);
  if (items.length <= MAX_SPREAD) {
    list.splice(at, removed, ...items);
    return;
  }
  const after = list.splice(at).slice(removed);
  for (const item of items) list.push(item);
  for (const item of after) list.push(item);
}

/** Changes the value, and returns it. */
export function replay<S>(value: S, edits: readonly Edit[]): S {
  for (const [part, at, removed, items] of edits)
    edit((part === WHOLE ? value : (value as unknown[])[part]) as unknown[], at, removed, items);
  return value;
}
