import { channel } from 'node:diagnostics_channel';
import { FAILURE_CHANNEL, formatError } from '@millrace/common';

/** How long a slow reader of the output may hold up the exit. */
const FLUSH_TIMEOUT_MS = 5000;

let failed = false;

/** Prints the error for a person, and exits with 1. Later errors are the first one's echoes, and are dropped. */
export function fail(error: unknown): void {
  if (failed) return;
  failed = true;
  process.exitCode = 1;
  channel(FAILURE_CHANNEL).publish(error);
  process.stderr.write(`${formatError(error)}\n`);
  // Exiting drops what a pipe has not yet taken.
  const behind = [process.stdout, process.stderr].filter((stream) => stream.writableLength > 0);
  if (behind.length === 0) process.exit(1);
  setTimeout(() => process.exit(1), FLUSH_TIMEOUT_MS);
  void Promise.all(behind.map((stream) => new Promise((done) => stream.write('', done)))).then(() => process.exit(1));
}
