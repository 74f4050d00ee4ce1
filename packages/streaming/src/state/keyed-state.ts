import { detachKey, estimateSize, KeyTable } from '@millrace/serde';
import { type Edit, EditLog } from './list-edits.js';
import { TimerHeap } from './timer-heap.js';

export const NO_DEADLINE = Number.POSITIVE_INFINITY;
/** Once one entry in this many has changed, a scan of the flags is quicker than a sort. */
const DENSE_CHANGES = 128;
/** An entry's flags. The second includes the first. */
const CHANGED = 1;
const ASKED_FOR_LOG = 3;
/** An entry with fewer items than this is as cheap to write whole. */
const MIN_EDITED_ITEMS = 8;

/** Entries as columns. A value of `undefined` is a removal. */
export interface StateColumns<K, S> {
  readonly keys: readonly K[];
  readonly values: readonly (S | undefined)[];
  /** Absent when no entry has one. */
  readonly deadlines: readonly number[] | undefined;
  /** An entry that has edits here has no value, and is not removed. Absent when no entry has any. */
  readonly edits?: readonly (readonly Edit[] | undefined)[];
}

/**
 * The state of one partition, live in a task thread. Entries are addressed by an index that holds until `settle`.
 * Everything here costs what a batch touches, not what the partition holds.
 *
 * The order of the entries follows from the changes alone, so state that is restored from files has the order of the
 * state that wrote them, and a retry emits the same sequence.
 */
export class KeyedState<K, S> {
  readonly #table = new KeyTable<K, S | undefined>();
  /** The indexes that this batch has changed, and a flag for each entry. */
  #changed: number[] = [];
  #isChanged = new Uint8Array(64);
  #isSorted = true;
  readonly #logs = new Map<number, EditLog>();
  /** Made on the first deadline. A key's one live place in the heap is at `queuedAt`, no later than its deadline. */
  #timers: { heap: TimerHeap<K>; readonly deadlines: number[]; readonly queuedAt: number[] } | undefined;

  /** Before `settle`, this counts the entries that were removed or never set. */
  get size(): number {
    return this.#table.size;
  }

  get estimatedBytes(): number {
    return estimateSize(this.#table.keys) + estimateSize(this.#table.values);
  }

  get changeCount(): number {
    return this.#changed.length;
  }

  /** What a replay of this batch's changes costs, in whole entries. */
  get replayCost(): number {
    let cost = this.changeCount;
    for (const log of this.#logs.values()) if (log) cost -= 1 - log.share;
    return Math.max(Math.sign(this.changeCount), Math.ceil(cost));
  }

  /** No deadline is earlier than this. */
  get earliestDeadline(): number {
    return this.#timers?.heap.earliest ?? NO_DEADLINE;
  }

  /** The index of a key's entry. A new one has no value. */
  slot(key: K): number {
    const at = this.#table.slot(key);
    if (at >= 0) return at;
    const index = ~at;
    // A key that was sliced from a larger string would keep all of that string alive.
    this.#table.keys[index] = detachKey(key);
    this.#table.values[index] = undefined;
    if (index === this.#isChanged.length) {
      const flags = new Uint8Array(2 * index);
      flags.set(this.#isChanged);
      this.#isChanged = flags;
    }
    this.#timers?.deadlines.push(NO_DEADLINE);
    this.#timers?.queuedAt.push(NO_DEADLINE);
    this.touch(index);
    return index;
  }

  /** The index of a key's entry, or -1. */
  find(key: K): number {
    return this.#table.find(key);
  }

  /** An object is copied, so that user code cannot change the table's own. */
  keyAt(index: number): K {
    const key = this.#table.keys[index] as K;
    return typeof key === 'object' ? detachKey(key) : key;
  }

  /** A caller that may change the value in place must `set` or `touch` it. */
  get(index: number): S | undefined {
    return this.#table.values[index];
  }

  /** `undefined` removes the entry. */
  set(index: number, value: S | undefined): void {
    this.#table.values[index] = value;
    this.touch(index);
  }

  touch(index: number): void {
    if (this.#isChanged[index]) return;
    this.#isChanged[index] = CHANGED;
    this.#changed.push(index);
    this.#isSorted = false;
  }

  /**
   * For an entry that is a list of `length` items, or several lists. If it has a log, the changelog gets the log in
   * place of the value. So ask before the batch's first change to the value, and note every change.
   */
  logOf(index: number, length: number): EditLog | undefined {
    if (this.#isChanged[index] !== ASKED_FOR_LOG) {
      this.touch(index);
      this.#isChanged[index] = ASKED_FOR_LOG;
      if (length >= MIN_EDITED_ITEMS) this.#logs.set(index, new EditLog(length));
    }
    return this.#logs.size > 0 ? this.#logs.get(index) : undefined;
  }

  /** Ascending, which is about the order of the entries in memory. */
  changedIndexes(): readonly number[] {
    if (this.#isSorted) return this.#changed;
    const [changed, flags] = [this.#changed, this.#isChanged];
    if (changed.length * DENSE_CHANGES < this.size) changed.sort((a, b) => a - b);
    else {
      for (let index = 0, at = 0; at < changed.length; index++) {
        changed[at] = index;
        at += (flags[index] as number) & CHANGED;
      }
    }
    this.#isSorted = true;
    return changed;
  }

  deadlineAt(index: number): number {
    return this.#timers?.deadlines[index] ?? NO_DEADLINE;
  }

  setDeadline(index: number, deadline: number): void {
    if (deadline === this.deadlineAt(index)) return;
    this.#timers ??= { heap: new TimerHeap(), deadlines: noDeadlines(this.size), queuedAt: noDeadlines(this.size) };
    this.#timers.deadlines[index] = deadline;
    this.#queue(index);
    this.touch(index);
  }

  /** Clears the deadlines that are earlier than `time`, and gives the indexes of those entries, in order. */
  takeExpired(time: number): number[] {
    const expired: number[] = [];
    const timers = this.#timers;
    while (timers && timers.heap.earliest < time) {
      const queuedAt = timers.heap.earliest;
      const index = this.find(timers.heap.pop());
      if (index < 0 || timers.queuedAt[index] !== queuedAt) continue;
      timers.queuedAt[index] = NO_DEADLINE;
      if (this.deadlineAt(index) < time) expired.push(index);
      else this.#queue(index);
    }
    for (const index of expired.sort((a, b) => a - b)) this.setDeadline(index, NO_DEADLINE);
    return expired.filter((index) => this.get(index) !== undefined);
  }

  /** The changes since the last `settle`, from number `start` up to `end`. */
  changes(start: number, end: number): StateColumns<K, S> {
    const indexes = this.changedIndexes().slice(start, end);
    const whole = {
      keys: indexes.map((index) => this.#table.keys[index] as K),
      values: indexes.map((index) => this.get(index)),
      deadlines: this.#timers && indexes.map((index) => this.deadlineAt(index)),
    };
    if (this.#logs.size === 0) return whole;
    const edits = indexes.map((index) => (this.get(index) === undefined ? undefined : this.#logs.get(index)?.edits));
    if (!edits.some(Boolean)) return whole;
    return { ...whole, values: whole.values.map((value, at) => (edits[at] ? undefined : value)), edits };
  }

  entries(start: number, end: number): StateColumns<K, S> {
    const { keys, values } = this.#table;
    return {
      keys: keys.slice(start, end),
      values: values.slice(start, end),
      deadlines: this.#timers?.deadlines.slice(start, end),
    };
  }

  /** Ends a batch: drops the entries that have no value, and forgets what changed. */
  settle(): void {
    const removed = this.changedIndexes()
      .filter((index) => this.get(index) === undefined)
      .reverse();
    for (const index of this.#changed) this.#isChanged[index] = 0;
    this.#changed = [];
    this.#logs.clear();
    const timers = this.#timers;
    for (const index of removed) {
      this.#table.removeAt(index);
      if (!timers) continue;
      moveLast(timers.deadlines, index);
      moveLast(timers.queuedAt, index);
    }
    // Removed keys stay in the heap until their time, which may be far off.
    if (!timers || timers.heap.size <= 2 * this.size + 1024) return;
    timers.heap = new TimerHeap();
    timers.queuedAt.fill(NO_DEADLINE);
    for (let index = 0; index < this.size; index++) this.#queue(index);
  }

  /** A deadline that moves later leaves the heap alone, so a busy key costs nothing there. */
  #queue(index: number): void {
    const deadline = this.deadlineAt(index);
    if (!this.#timers || deadline >= (this.#timers.queuedAt[index] as number)) return;
    this.#timers.queuedAt[index] = deadline;
    this.#timers.heap.push(deadline, this.#table.keys[index] as K);
  }
}

const noDeadlines = (length: number): number[] => Array.from({ length }, () => NO_DEADLINE);

/** Mirrors `KeyTable.removeAt` in a column of its own. */
function moveLast(column: number[], index: number): void {
  column[index] = column.at(-1) as number;
  column.pop();
}
