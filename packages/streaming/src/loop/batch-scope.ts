import { setImmediate as nextTurn } from 'node:timers/promises';
import type { BadRecordLog, Engine, Lineage, Scope } from '@millrace/dataflow';

/** Frees a query's shuffles at the end of their batch, and its caches when their batch is forgotten. */
export class BatchScope implements Scope {
  badRecords: BadRecordLog | undefined;
  /** How many jobs have been started. */
  jobCount = 0;
  readonly #engine: Engine;
  readonly #isInsideBatch: () => boolean;
  readonly #actions = new Set<Promise<unknown>>();
  readonly #abort = new AbortController();
  readonly #shuffles: string[] = [];
  #caches: Lineage<unknown>[] = [];

  /** `isInsideBatch` tells the running batch's own code from code that reads a remembered RDD. */
  constructor(engine: Engine, isInsideBatch: () => boolean) {
    this.#engine = engine;
    this.#isInsideBatch = isInsideBatch;
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  noteJob(): void {
    this.jobCount++;
  }

  noteAction(done: Promise<unknown>): void {
    if (!this.#isInsideBatch()) return;
    const forget = (): boolean => this.#actions.delete(done);
    this.#actions.add(done);
    done.then(forget, forget);
  }

  /** An action that the program forgot to await would otherwise still run after its batch had committed. */
  async finishActions(): Promise<void> {
    while (this.#actions.size > 0) {
      await Promise.all(this.#actions);
      // What follows an action may be another.
      await nextTurn();
    }
  }

  ownShuffle(group: string): void {
    this.#shuffles.push(group);
  }

  ownCache(lineage: Lineage<unknown>): void {
    this.#caches.push(lineage);
  }

  /** Returns the function that frees the caches of the batch. */
  endBatch(): () => void {
    for (const group of this.#shuffles.splice(0)) this.#engine.release(group);
    const caches = this.#caches;
    this.#caches = [];
    return () => {
      for (const lineage of caches) lineage.setStorage(undefined);
    };
  }

  cancel(reason: unknown): void {
    this.#abort.abort(reason);
  }
}
