import { PAGES_IN_MEMORY, type Page, type Rows, type SpillFile } from './spill-file.js';

/** Rows in the order of their first column. */
export type Run = readonly Page[];

type Compare = (a: unknown, b: unknown) => number;

class Cursor {
  /** Of equal rows, the one from the run of lower rank comes first. */
  readonly rank: number;
  rows: Rows = [];
  at = 0;
  key: unknown;
  rowBytes = 0;
  readonly #file: SpillFile;
  readonly #pages: Iterator<Page>;
  #keys: readonly unknown[] = [];

  constructor(file: SpillFile, run: Run, rank: number) {
    this.#file = file;
    this.#pages = run.values();
    this.rank = rank;
  }

  /** Moves to the next row, if there is one. */
  advance(): boolean {
    if (++this.at >= this.#keys.length) {
      const { done, value: page } = this.#pages.next();
      this.rows = done ? [] : this.#file.read(page);
      this.#keys = this.rows[0] ?? [];
      if (done) return false;
      this.at = 0;
      this.rowBytes = page.heapBytes / this.#keys.length;
    }
    this.key = this.#keys[this.at];
    return true;
  }
}

/** Restores a binary heap whose root has changed. */
function siftDown(heap: Cursor[], compare: Compare): void {
  const moving = heap[0] as Cursor;
  let at = 0;
  for (let child = 1; child < heap.length; child = at * 2 + 1) {
    let least = heap[child] as Cursor;
    const right = heap[child + 1];
    if (right && (compare(right.key, least.key) || right.rank - least.rank) < 0) {
      least = right;
      child++;
    }
    if ((compare(moving.key, least.key) || moving.rank - least.rank) < 0) break;
    heap[at] = least;
    at = child;
  }
  heap[at] = moving;
}

function* mergeOnce(file: SpillFile, runs: readonly Run[], compare: Compare): Generator<Rows> {
  const heap = runs.map((run, rank) => new Cursor(file, run, rank)).filter((cursor) => cursor.advance());
  heap.sort((a, b) => compare(a.key, b.key));
  while (heap[0]) {
    const merged = heap[0].rows.map((): unknown[] => []);
    for (let bytes = 0; bytes < file.pageBytes && heap.length > 0; ) {
      const least: Cursor = heap[0] as Cursor;
      for (let column = 0; column < merged.length; column++) merged[column]?.push(least.rows[column]?.[least.at]);
      bytes += least.rowBytes;
      if (!least.advance()) {
        const last = heap.pop() as Cursor;
        if (heap.length === 0) break;
        heap[0] = last;
      }
      siftDown(heap, compare);
    }
    yield merged;
  }
}

/** The end of the longest stretch of runs from `start` that can be open together. Large records mean large pages. */
function endOfGroup(file: SpillFile, runs: readonly Run[], start: number): number {
  let bytes = 0;
  for (let end = start; end < runs.length; end++) {
    bytes += (runs[end] as Run).reduce((most, { heapBytes }) => Math.max(most, heapBytes), file.pageBytes);
    if (end - start >= 2 && bytes > file.pageBytes * PAGES_IN_MEMORY) return end;
  }
  return runs.length;
}

/** The rows of all runs in order, about a page at a time. It is stable, and takes several passes over many runs. */
export function* mergeRuns<R extends Rows>(file: SpillFile, all: readonly Run[], compare: Compare): Generator<R> {
  let runs = all;
  while (endOfGroup(file, runs, 0) < runs.length) {
    const longer: Run[] = [];
    for (let start = 0, end = 0; start < runs.length; start = end) {
      end = endOfGroup(file, runs, start);
      const pages: Page[] = [];
      for (const rows of mergeOnce(file, runs.slice(start, end), compare)) pages.push(...file.write(rows));
      longer.push(pages);
    }
    runs = longer;
  }
  yield* mergeOnce(file, runs, compare) as Generator<R>;
}
