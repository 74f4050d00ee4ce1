// Tells the master how a client-mode driver exits, which no worker is there to see.
import { subscribe } from 'node:diagnostics_channel';
import { Worker } from 'node:worker_threads';
import { FAILURE_CHANNEL, toErrorInfo } from '@millrace/common';
import type { DriverExit } from '@millrace/common/generated/cluster';

const REPORT_TIMEOUT_MS = 3000;

export interface ExitReport {
  readonly addresses: readonly string[];
  readonly exit: DriverExit;
  readonly done: Int32Array;
}

interface Watched {
  readonly id: string;
  readonly addresses: readonly string[];
  /** The master has it as finished, and waits for nothing more. */
  isSettled(): boolean;
}

let watched: Watched[] = [];
let failure: { readonly error: unknown } | undefined;

/** The event loop has stopped for good, so a thread makes the call while this one waits. */
function report(code: number): void {
  const exitCode = Number(process.exitCode ?? code);
  const due = watched.filter((app) => !app.isSettled() || (exitCode !== 0 && app === watched.at(-1)));
  for (const [, addresses] of new Map(due.map((app) => [app.addresses.join(), app.addresses]))) {
    const exit = { appIds: due.map(({ id }) => id), exitCode, error: failure && toErrorInfo(failure.error) };
    const workerData: ExitReport = { addresses, exit, done: new Int32Array(new SharedArrayBuffer(4)) };
    new Worker(new URL('./exit-report-thread.js', import.meta.url), { workerData, execArgv: [] }).unref();
    Atomics.wait(workerData.done, 0, 0, REPORT_TIMEOUT_MS);
  }
}

export function reportExitOf(app: Watched): void {
  if (watched.length === 0) {
    process.on('exit', report);
    subscribe(FAILURE_CHANNEL, (error) => {
      failure = { error };
    });
  }
  watched = [...watched.filter((earlier) => !earlier.isSettled()), app];
}
