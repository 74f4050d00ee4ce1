import {
  checkOptionNames,
  DRIVER_ONLY,
  type DriverOnly,
  type Duration,
  MillraceError,
  parseDuration,
} from '@millrace/common';
import type { Sink } from '../connector.js';
import type { DeadLetter } from '../loop/dead-letters.js';
import type { Lifecycle } from '../loop/lifecycle.js';
import type { LateRow, OutputMode } from './plan.js';
import type { StreamingQueryProgress, StreamingQueryStatus } from './progress.js';
import type { Reporter } from './reporter.js';

export interface WriteStreamOptions {
  /** By default `append`. */
  readonly outputMode?: OutputMode | undefined;
  /**
   * An interval, or `'availableNow'` to process what the sources have at the start and then end. By default a batch
   * runs as soon as there is data.
   */
  readonly trigger?: Duration | undefined;
  /** Keeps progress and state in this directory, and resumes from what is there. Each query needs one of its own. */
  readonly checkpoint?: string | undefined;
  /** Shown in progress reports. No two active queries of a context share one. */
  readonly name?: string | undefined;
  /** Takes the rows that came too late. They are counted in any case. */
  readonly lateRows?: Sink<LateRow> | undefined;
  /** Takes the records that fail. By default, such a record fails its batch. */
  readonly deadLetters?: Sink<DeadLetter> | undefined;
}

/** A running query. */
export class StreamingQuery {
  readonly #lifecycle: Lifecycle;
  readonly #reporter: Reporter;
  readonly #idleWaiters = new Set<() => void>();

  /** @internal */
  constructor(lifecycle: Lifecycle, reporter: Reporter) {
    this.#lifecycle = lifecycle;
    this.#reporter = reporter;
    reporter.onIdle = () => {
      for (const waiter of [...this.#idleWaiters]) waiter();
    };
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return {
      what: 'a streaming query',
      wayOut: 'Tasks cannot control a query. Use it in a listener, which runs on the driver.',
    };
  }

  /** The same for every run over one checkpoint. */
  get id(): string {
    return this.#reporter.id;
  }

  get runId(): string {
    return this.#reporter.runId;
  }

  get name(): string | null {
    return this.#reporter.name;
  }

  get isActive(): boolean {
    return this.#lifecycle.state !== 'stopped';
  }

  get status(): StreamingQueryStatus {
    return this.#reporter.status;
  }

  /** Of the last batch that was committed. */
  get lastProgress(): StreamingQueryProgress | undefined {
    return this.#reporter.recent.at(-1);
  }

  /** Of the last 100 batches, oldest first. */
  get recentProgress(): StreamingQueryProgress[] {
    return [...this.#reporter.recent];
  }

  /**
   * Resolves once all that the sources had at the call is committed, with the windows that it closes, or the query
   * has stopped. It is for tests: on input that never pauses, it never resolves.
   */
  async processAllAvailable(): Promise<void> {
    if (this.#lifecycle.calledFromBatch)
      throw new MillraceError('BAD_ARGUMENT', 'A batch cannot wait for its own query to process all input.');
    // A look for input that is under way may have missed what came just before this call.
    let looks = this.#lifecycle.isLooking ? 2 : 1;
    let waiter = (): void => {};
    const idle = new Promise<void>((resolve) => {
      waiter = () => (--looks === 0 ? resolve() : this.#lifecycle.wake());
    });
    this.#idleWaiters.add(waiter);
    this.#lifecycle.catchUp();
    this.#lifecycle.wake();
    await this.#lifecycle.awaitTerminationOr(idle).finally(() => this.#idleWaiters.delete(waiter));
  }

  /** Resolves when the query has ended, and rejects if it failed. */
  awaitTermination(): Promise<void>;
  /** Resolves to false if it is still running after `timeout`. */
  awaitTermination(timeout: Duration): Promise<boolean>;
  awaitTermination(timeout?: Duration): Promise<unknown> {
    if (timeout === undefined) return this.#lifecycle.awaitTermination();
    return this.#lifecycle.awaitTerminationWithin(parseDuration(timeout, 'The timeout'));
  }

  /** A running batch is abandoned, and runs again from the checkpoint. A graceful stop first finishes all that was received. */
  stop(options?: { readonly graceful?: boolean }): Promise<void> {
    checkOptionNames(options, 'stop', ['graceful']);
    return this.#lifecycle.stop(options?.graceful ?? false);
  }
}
