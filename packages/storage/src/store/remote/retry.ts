import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs, createLogger, formatDuration, parseDuration, warnOfOutage } from '@millrace/common';
import { Fault, isFault } from './service.js';

const log = createLogger('store');

const FIRST_PAUSE_MS = 50;
const MAX_PAUSE_MS = 4000;
/** However long they take, so that one request that hangs is not the end. */
const MIN_ATTEMPTS = 3;
/** About a second into an outage. */
const WARN_AT_FAILURE = 5;
/** An upload gets the time that it would need at this rate, on top of the timeout. */
const SLOWEST_BYTES_PER_MS = 128;

const duration = (variable: string): number => parseDuration(process.env[variable] || '20s', variable);

/** Waits for a call, or aborts it and throws when it has been silent for too long. */
export async function inTime<T>(call: Promise<T>, controller: AbortController, bytes = 0): Promise<T> {
  // It may lose the race, and fail later.
  call.catch(() => {});
  const limitMs = duration('MILLRACE_STORE_TIMEOUT') + Math.floor(bytes / SLOWEST_BYTES_PER_MS);
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => {
      reject(new Fault('transient', `no answer came in ${formatDuration(limitMs)}`));
      controller.abort();
    }, limitMs);
  });
  try {
    return await Promise.race([call, late]);
  } finally {
    clearTimeout(timer);
  }
}

/** Paces the attempts at one request. */
export class Backoff {
  #failures = 0;
  #giveUpAtMs: number | undefined;

  /** Waits until the next attempt is due, or throws if there is to be none. */
  async after(error: unknown): Promise<void> {
    if (!isFault(error, 'transient')) throw error;
    this.#giveUpAtMs ??= performance.now() + duration('MILLRACE_STORE_RETRY_TIME');
    if (++this.#failures >= MIN_ATTEMPTS && performance.now() >= this.#giveUpAtMs)
      throw new Fault('transient', `${error.message}, after ${this.#failures} attempts`);
    const message = `A request to the store will be sent again: ${error.message}.`;
    if (this.#failures === WARN_AT_FAILURE) warnOfOutage(log, message);
    else log.debug(message);
    await sleep(backoffMs(this.#failures, FIRST_PAUSE_MS, MAX_PAUSE_MS) * (0.5 + Math.random() / 2));
  }
}

/** Repeats a request through transient faults. An attempt that failed may still have taken effect. */
export async function retrying<T>(attempt: (signal: AbortSignal) => Promise<T>, bytes = 0): Promise<T> {
  const backoff = new Backoff();
  for (;;) {
    const controller = new AbortController();
    try {
      return await inTime(attempt(controller.signal), controller, bytes);
    } catch (error) {
      await backoff.after(error);
    }
  }
}
