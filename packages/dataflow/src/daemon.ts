import type { ExecutorInfo } from '@millrace/common/generated/executor';
import type { Call } from './node.js';
import type { ThreadHost } from './task/task.js';

/** What a daemon is given on its own thread. Messages are records, and arrive in order. */
export interface DaemonContext<ToDriver, FromDriver> {
  readonly host: ThreadHost;
  send(message: ToDriver): void;
  /** Call it before the first `await`. */
  listen(onMessage: (message: FromDriver) => void): void;
}

/** Long-running code on an executor, such as a receiver. It takes no task slot, and ends when its promise settles. */
export type Daemon<ToDriver, FromDriver> = Call<DaemonContext<ToDriver, FromDriver>, Promise<void>>;

export interface DaemonListener<ToDriver> {
  onMessage(message: ToDriver): void;
  /** The daemon returned, threw, or lost its executor. No message follows. */
  onEnd(error: Error | undefined): void;
}

/** The driver's end of a running daemon. */
export interface DaemonHandle<FromDriver> {
  readonly executor: ExecutorInfo;
  send(message: FromDriver): void;
  /** Ends its thread at once. The listener hears nothing more. */
  kill(): void;
}
