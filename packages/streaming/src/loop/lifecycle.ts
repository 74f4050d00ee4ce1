import { createLogger, deferred, formatError } from '@millrace/common';
import type { StopMode } from './batch-loop.js';
import { Query, type QueryOptions } from './query.js';
import { watchStopRequests } from './stop-requests.js';

const log = createLogger('streaming');

/** A query as a program sees it: started once, stopped any number of times and at any moment, and awaited. */
export class Lifecycle {
  readonly #terminated = deferred();
  readonly #afterEnd: () => Promise<void>;
  #starting: Promise<Query> | undefined;
  #ending: Promise<void> | undefined;
  /** Whether the program will hear, or has heard, of a failure. */
  #observed = false;
  #exitCodeBefore: { readonly code: typeof process.exitCode } | undefined;

  /** `afterEnd` runs once, before anyone is told of the end. */
  constructor(afterEnd: () => Promise<void>) {
    this.#afterEnd = afterEnd;
  }

  get state(): 'initialized' | 'active' | 'stopped' {
    if (this.#ending) return 'stopped';
    return this.#starting ? 'active' : 'initialized';
  }

  async start(options: QueryOptions): Promise<void> {
    this.#starting ??= this.#start(options);
    await this.#starting;
  }

  /** Rejects with the error that ended the query, if one did. */
  awaitTermination(): Promise<void> {
    this.#observed = true;
    if (this.#exitCodeBefore) process.exitCode = this.#exitCodeBefore.code;
    this.#exitCodeBefore = undefined;
    return this.#terminated.promise;
  }

  /** Rejects only if a graceful stop does not finish. Called from a batch's own code, it returns without waiting. */
  async stop(graceful: boolean): Promise<void> {
    const query = await this.#starting?.catch(() => undefined);
    if (!query || this.#ending) return this.#end(undefined);
    if (query.calledFromBatch) return query.stop(graceful ? 'drain' : 'afterBatch');
    const mode: StopMode = graceful ? 'drain' : 'now';
    query.stop(mode);
    await (graceful ? this.awaitTermination() : this.#terminated.promise.catch(() => {}));
  }

  async #start(options: QueryOptions): Promise<Query> {
    let unwatch: (() => void) | undefined;
    try {
      const drain = async (): Promise<void> => {
        (await this.#starting?.catch(() => undefined))?.stop('drain');
        await this.#terminated.promise.catch(() => {});
      };
      unwatch = await watchStopRequests(options.driver.config, drain);
      const query = await Query.start(options);
      query.ended
        .then(
          () => this.#end(undefined),
          (error: unknown) => this.#end({ error }),
        )
        .finally(unwatch);
      return query;
    } catch (error) {
      unwatch?.();
      this.#observed = true;
      await this.#end({ error });
      throw error;
    }
  }

  #end(failure: { readonly error: unknown } | undefined): Promise<void> {
    this.#ending ??= this.#afterEnd().finally(() => {
      if (!failure) return this.#terminated.resolve();
      this.#terminated.reject(failure.error);
      if (this.#observed) return;
      // Nobody is waiting, so the stream would die without a word and the process exit as if all were well.
      log.error(formatError(failure.error));
      this.#exitCodeBefore = { code: process.exitCode };
      process.exitCode = 1;
    });
    return this.#ending;
  }
}
