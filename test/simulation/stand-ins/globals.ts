// The build puts these in place of the globals of the same names.
import type { Submission } from '@millrace/common';
import { START_OF_TIME_MS } from '../world/disk.js';
import { currentProcess } from '../world/process.js';
import { type Event, world } from '../world/world.js';

class Timer {
  readonly #thread = world.thread;
  readonly #delayMs: number;
  readonly #run: () => void;
  #event: Event | undefined;

  constructor(callback: () => void, delayMs: number, repeats: boolean) {
    this.#delayMs = delayMs;
    this.#run = () => {
      if (repeats) this.refresh();
      callback();
    };
    this.refresh();
  }

  refresh(): this {
    this.close();
    this.#event = world.after(this.#delayMs, this.#thread, this.#run);
    return this;
  }

  close(): void {
    if (this.#event) this.#event.run = undefined;
  }

  unref(): this {
    return this;
  }
}

export const setTimeout = (callback: () => void, delayMs = 0) => new Timer(callback, Math.max(1, delayMs), false);
export const setInterval = (callback: () => void, delayMs = 0) => new Timer(callback, Math.max(1, delayMs), true);
export const setImmediate = (callback: () => void) => new Timer(callback, 0, false);
export const clearTimeout = (timer: Timer | undefined): void => timer?.close();
export const clearInterval = clearTimeout;

const wallClock = (): number => Math.floor(START_OF_TIME_MS + world.nowMs + currentProcess().host.skewMs);
const random = (): number => world.random.next();
export const performance = { now: (): number => world.nowMs };

export { random as 'Math.random', wallClock as 'Date.now' };

/** The real collector's timing cannot be replayed, so nothing is ever collected. */
class IdleRegistry {
  register(): void {}
  unregister(): void {}
}

class StrongRef<T> {
  readonly deref: () => T;

  constructor(target: T) {
    this.deref = () => target;
  }
}

export { IdleRegistry as FinalizationRegistry, StrongRef as WeakRef };

const quiet = { isTTY: false, writableLength: 0, write: (): boolean => true };
const onSignals =
  (method: 'on' | 'once' | 'off' | 'prependListener') =>
  (name: string, listener: () => void): unknown =>
    currentProcess().signals[method](name, listener);

export const process = {
  env: {},
  cwd: (): string => '/work/files',
  stdout: quiet,
  stderr: quiet,
  on: onSignals('on'),
  once: onSignals('once'),
  off: onSignals('off'),
  prependListener: onSignals('prependListener'),
  listeners: (name: string) => currentProcess().signals.listeners(name),
  listenerCount: (name: string): number => currentProcess().signals.listenerCount(name),
  kill: (_self: number, signal: NodeJS.Signals): void => currentProcess().signal(signal),
  get pid(): number {
    return currentProcess().pid;
  },
  get exitCode(): number | undefined {
    return currentProcess().exitCode;
  },
  set exitCode(code: number | undefined) {
    currentProcess().exitCode = code;
  },
  exit(code = currentProcess().exitCode ?? 0): never {
    currentProcess().end({ code });
    throw new Error('The process has exited.');
  },
};

const submitted = (): { submission?: Submission } => ({});

Object.defineProperty(globalThis, Symbol.for('millrace.submission'), {
  configurable: true,
  get: () => currentProcess().local(submitted).submission,
  set(submission: Submission) {
    currentProcess().local(submitted).submission = submission;
  },
});
