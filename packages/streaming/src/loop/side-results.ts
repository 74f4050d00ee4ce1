import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { RDD } from '@millrace/dataflow';
import type { Sink } from '../connector.js';
import type { BatchScope } from './batch-scope.js';
import { type DeadLetter, DeadLetters } from './dead-letters.js';
import { KeptTotals } from './kept-totals.js';
import type { Run } from './pipeline.js';

/** What a batch's tasks produce beside its outputs, and commit with them: dead letters and named accumulators. */
export class SideResults {
  /** Of the last batch that ran. */
  deadLetterCount = 0;
  readonly #scope: BatchScope;
  #deadLetters: DeadLetters | undefined;
  #totals: KeptTotals | undefined;

  constructor(scope: BatchScope) {
    this.#scope = scope;
  }

  async open(run: Run, deadLetterSink: Sink<DeadLetter> | undefined): Promise<void> {
    this.#totals = await KeptTotals.open(run);
    this.#deadLetters = deadLetterSink && (await DeadLetters.open(run, deadLetterSink));
    this.#scope.badRecords = this.#deadLetters;
  }

  /**
   * An exactly-once sink may see that an earlier driver wrote this batch, and compute nothing. What those tasks had
   * set aside and added up died with that driver, so the output is then computed for their sake alone.
   */
  async output<T>(batch: BatchRecord, rdd: RDD<T>, write: (rdd: RDD<T>) => unknown): Promise<void> {
    const jobsBefore = this.#scope.jobCount;
    await write(rdd);
    await this.#scope.finishActions();
    const skipped = batch.attempts > 1 && this.#scope.jobCount === jobsBefore;
    if (skipped && (this.#deadLetters || this.#totals?.any)) await rdd.count();
  }

  /** Call it after the batch's outputs, and before its commit. */
  async finish(batch: BatchRecord): Promise<void> {
    this.deadLetterCount = (await this.#deadLetters?.write(batch)) ?? 0;
    this.#totals?.save();
  }

  async close(): Promise<void> {
    this.#totals?.close();
    await this.#deadLetters?.close();
  }
}
