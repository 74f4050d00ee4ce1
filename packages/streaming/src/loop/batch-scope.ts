import type { BadRecordLog, Engine, Lineage, Scope } from '@millrace/dataflow';

/** Frees a query's shuffles at the end of their batch, and its caches when their batch is forgotten. */
export class BatchScope implements Scope {
  badRecords: BadRecordLog | undefined;
  /** How many jobs have been started. */
  jobCount = 0;
  readonly #engine: Engine;
  readonly #abort = new AbortController();
  readonly #shuffles: string[] = [];
  #caches: Lineage<unknown>[] = [];

  constructor(engine: Engine) {
    this.#engine = engine;
  }

  get signal(): AbortSignal {
    return this.#abort.signal;
  }

  noteJob(): void {
    this.jobCount++;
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
