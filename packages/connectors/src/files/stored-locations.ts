// A checkpoint names files from the source's own path, so that a named source can be moved.
import { sep } from 'node:path';
import { FileView } from './file-view.js';
import type { Piece } from './read-pieces.js';

/** The folder that the pattern names, or the one in which its first wildcard stands. */
const baseOf = (pattern: string): string => `${pattern}${sep}`.replace(/[^/\\]*[*?[{(].*$/s, '');

/** Turns locations into the form that is stored, and back. One that lies outside the source's path stays as it is. */
export class StoredLocations {
  readonly #pattern: string;
  readonly #base: string;

  constructor(pattern: string) {
    this.#pattern = pattern;
    this.#base = baseOf(pattern);
  }

  store(location: string): string {
    if (location === this.#pattern) return '.';
    return location.startsWith(this.#base) ? `./${location.slice(this.#base.length)}` : location;
  }

  restore(stored: string): string {
    return stored === '.' ? this.#pattern : stored.replace(/^\.\//, () => this.#base);
  }
}

/** One batch's input, with a list of pieces for each task. */
export interface StoredPlan {
  /** The source's path when the plan was made. */
  readonly pattern: string;
  readonly tasks: readonly Piece[][];
}

/** The plan's tasks for a source that is at `pattern` now. A file that is still in its old place is read there. */
export async function tasksOf(plan: StoredPlan, pattern: string): Promise<StoredPlan['tasks']> {
  if (plan.pattern === pattern) return plan.tasks;
  const [before, now] = [new StoredLocations(plan.pattern), new StoredLocations(pattern)];
  const places = new Map<string, string>();
  for (const location of new Set(plan.tasks.flat().map((piece) => piece.location))) {
    // The old place may be out of reach altogether. Each piece's checksum guards against a wrong file.
    const isThere = await FileView.at(location).catch(() => undefined);
    if (!isThere) places.set(location, now.restore(before.store(location)));
  }
  return plan.tasks.map((pieces) =>
    pieces.map((piece) => ({ ...piece, location: places.get(piece.location) ?? piece.location })),
  );
}
