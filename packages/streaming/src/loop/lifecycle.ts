import { channel } from 'node:diagnostics_channel';
import {
  createLogger,
  currentSubmission,
  deferred,
  FAILURE_CHANNEL,
  formatError,
  isDryRun,
  systemClock,
} from '@millrace/common';
import type { Failure } from './batch-loop.js';
import { dryRun, dryRunAwaited } from './dry-run.js';
import { Query, type QueryOptions } from './query.js';
import { watchStopRequests } from './stop-requests.js';
import { noteForTrial } from './trial.js';

const log = createLogger('streaming');

/** A server or a timer would otherwise keep the process up around a dead stream, where no supervisor can see it. */
function exitUnhandled(error: unknown): never {
  log.error(
    'Exiting, because the stream has failed. To handle that in the program, catch what awaitTermination throws.',
  );
  channel(FAILURE_CHANNEL).publish(error);
  process.exit(1);
}

/** A query as a program sees it: started once, stopped any number of times and at any moment, and awaited. */
export class Lifecycle {
  readonly #terminated = deferred();
  readonly #afterEnd: (failure: Failure | undefined) => Promise<void>;
  readonly #stopAsked = deferred<undefined>();
  #starting: Promise<Query | undefined> | undefined;
  #query: Query | undefined;
  #ending: Promise<void> | undefined;
  /** The calls through which the program will hear, or has heard, of a failure. */
  #observers = 0;
  #exitCodeBefore: { readonly code: typeof process.exitCode } | undefined;

  #graceMs = 0;
  #cancelExit = (): void => {};

  /** `afterEnd` runs once, before anyone is told of the end. */
  constructor(afterEnd: (failure: Failure | undefined) => Promise<void>) {
    this.#afterEnd = afterEnd;
  }

  get state(): 'initialized' | 'active' | 'stopped' {
    if (this.#ending) return 'stopped';
    return this.#starting ? 'active' : 'initialized';
  }

  /** Resolves when the query has ended, however it did. Awaiting it does not count as handling a failure. */
  get ended(): Promise<void> {
    return this.#terminated.promise.catch(() => {});
  }

  get calledFromBatch(): boolean {
    return this.#query?.calledFromBatch ?? false;
  }

  /** Whether the sources are being asked for input. */
  get isLooking(): boolean {
    return this.#query?.isLooking ?? false;
  }

  catchUp(): void {
    this.#query?.catchUp();
  }

  wake(): void {
    this.#query?.wake();
  }

  async start(options: QueryOptions): Promise<void> {
    this.#starting ??= this.#start(options);
    await this.#starting;
  }

  /** Rejects with the error that ended the query, if one did. */
  awaitTermination(): Promise<void> {
    if (isDryRun()) dryRunAwaited();
    this.#observers++;
    this.#cancelExit();
    if (this.#exitCodeBefore) process.exitCode = this.#exitCodeBefore.code;
    this.#exitCodeBefore = undefined;
    return this.#terminated.promise;
  }

  /** Like `awaitTermination`, but resolves to false if `other` resolves while the query is still running. */
  async awaitTerminationOr(other: Promise<unknown>): Promise<boolean> {
    const terminated = this.awaitTermination().then(() => true);
    await Promise.race([terminated, other]);
    if (this.#ending) return terminated;
    this.#observers--;
    return false;
  }

  awaitTerminationWithin(timeoutMs: number): Promise<boolean> {
    const timedOut = deferred();
    return this.awaitTerminationOr(timedOut.promise).finally(systemClock.after(timeoutMs, timedOut.resolve));
  }

  /** Rejects only if a graceful stop does not finish. Called from a batch's own code, it returns without waiting. */
  async stop(graceful: boolean): Promise<void> {
    const query = await this.#queryToStop();
    if (!query || this.#ending) return this.#end(undefined).finally(() => this.#cancelExit());
    if (query.calledFromBatch) return query.stop(graceful ? 'drain' : 'afterBatch');
    query.stop(graceful ? 'drain' : 'now');
    await (graceful ? this.awaitTermination() : this.#terminated.promise.catch(() => {}));
    this.#cancelExit();
  }

  async #queryToStop(): Promise<Query | undefined> {
    this.#stopAsked.resolve(undefined);
    return this.#starting?.catch(() => undefined);
  }

  async #start(options: QueryOptions): Promise<Query | undefined> {
    const upgrade = currentSubmission()?.upgrade;
    if (upgrade?.role === 'CHECK') return dryRun(options, upgrade.timeoutMs).then(() => undefined);
    noteForTrial(options.pipeline, 'busy');
    this.#graceMs = options.driver.config.get('streaming.unhandledFailureTimeout');
    let unwatch: (() => void) | undefined;
    try {
      const drain = async (): Promise<void> => {
        (await this.#queryToStop())?.stop('drain');
        await this.#terminated.promise.catch(() => {});
      };
      unwatch = await watchStopRequests(options.driver.config, drain);
      // The wait for executors has no end of its own, and until they come there is nothing to drain.
      const parallelism = await Promise.race([options.driver.parallelism(), this.#stopAsked.promise]);
      if (parallelism === undefined) {
        await this.#end(undefined).finally(unwatch);
        return undefined;
      }
      const query = await Query.start(options, parallelism);
      this.#query = query;
      query.ended
        .then(
          () => this.#end(undefined),
          (error: unknown) => this.#end({ error }),
        )
        .finally(unwatch);
      return query;
    } catch (error) {
      unwatch?.();
      this.#observers++;
      await this.#end({ error });
      throw error;
    }
  }

  #end(failure: Failure | undefined): Promise<void> {
    this.#ending ??= this.#afterEnd(failure).finally(() => {
      if (!failure) return this.#terminated.resolve();
      this.#terminated.reject(failure.error);
      if (this.#observers > 0) return;
      // Nobody is waiting, so the stream would die without a word and the process exit as if all were well.
      log.error(formatError(failure.error));
      this.#exitCodeBefore = { code: process.exitCode };
      process.exitCode = 1;
      this.#cancelExit = systemClock.after(this.#graceMs, () => exitUnhandled(failure.error), { holdsProcess: false });
    });
    return this.#ending;
  }
}
