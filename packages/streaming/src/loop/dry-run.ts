// The check of `submit --replace`. The program runs, but each stream only compares its graph with its checkpoint.
import { channel } from 'node:diagnostics_channel';
import { FAILURE_CHANNEL, formatDuration, MillraceError, PROVEN_CHANNEL } from '@millrace/common';
import { openStore } from '@millrace/storage';
import { Checkpoint } from '../checkpoint/checkpoint.js';
import type { QueryOptions } from './query.js';

/** How long the program has to start a further stream, once it waits for one to end, and while it does not. */
const WAITING_QUIET_MS = 250;
const BUSY_QUIET_MS = 5000;

let checking = 0;
let quietMs = BUSY_QUIET_MS;
let timer: NodeJS.Timeout | undefined;

function exitWhenQuiet(): void {
  clearTimeout(timer);
  if (checking === 0) timer = setTimeout(() => process.exit(0), quietMs);
}

/** A stop runs one batch ahead of its time, so the next run's first may be two intervals away. */
function checkPace(intervalMs: number, timeoutMs: number): void {
  if (2 * intervalMs < timeoutMs) return;
  const message = `With a batch every ${formatDuration(intervalMs)}, the first may not be due within upgrade.timeout (${formatDuration(timeoutMs)}).`;
  throw new MillraceError('BAD_CONFIG', message, { hint: 'Set upgrade.timeout to more than two intervals.' });
}

/** Ends the process at once if the stream does not fit, so that no handler of the program can hide that. */
export async function dryRun({ driver, checkpointDir, pipeline }: QueryOptions, timeoutMs: number): Promise<void> {
  checking++;
  exitWhenQuiet();
  try {
    checkPace(pipeline.graph.batchIntervalMs, timeoutMs);
    const store = checkpointDir === undefined ? undefined : await openStore(checkpointDir);
    await Checkpoint.check({ store, graph: pipeline.graph, config: driver.config });
  } catch (error) {
    channel(FAILURE_CHANNEL).publish(error);
    process.exit(1);
  }
  channel(PROVEN_CHANNEL).publish(undefined);
  checking--;
  exitWhenQuiet();
}

/** The program has reached the point where it waits for a stream to end. */
export function dryRunAwaited(): void {
  if (quietMs === WAITING_QUIET_MS) return;
  quietMs = WAITING_QUIET_MS;
  exitWhenQuiet();
}
