// `millrace status`, `logs`, `stop` and `kill`.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { connectToMaster, isMasterAway, type MasterClient, retryDelayMs } from '@millrace/cluster';
import {
  createLogger,
  errorCode,
  formatError,
  fromErrorInfo,
  MillraceError,
  parseMasterUrl,
  required,
} from '@millrace/common';
import type { Ending, LogPosition } from '@millrace/common/generated/cluster';
import { fail } from './fail.js';
import { formatStatus } from './status-text.js';

/** A master without records learns of a job only when its worker is back. This many tries take about 10 s. */
const MAX_UNKNOWN_TRIES = 24;

const SLOW_STOP_MS = 5000;

const log = createLogger('millrace');

// A reader such as `head` may leave early, which is no failure.
process.stdout.on('error', (error) => (errorCode(error) === 'EPIPE' ? process.exit() : fail(error)));

type Use<T> = (master: MasterClient['call']) => Promise<T>;

interface MasterFlag {
  readonly master: string;
}

export function clusterAddresses(url: string): string[] {
  const master = parseMasterUrl(url);
  if (master.kind === 'cluster') return master.addresses;
  throw new MillraceError('BAD_MASTER_URL', `This needs a running master, and ${url} lives inside one program.`, {
    hint: "Give the millrace://host:port that 'millrace master' printed.",
  });
}

export async function withMaster<T>(url: string, use: Use<T>): Promise<T> {
  const client = await connectToMaster(clusterAddresses(url));
  try {
    return await use(client.call);
  } finally {
    client.close();
  }
}

/** Calls `use` again with each new master, for as long as it takes. There must be one at first, unless `wasThere`. */
export async function acrossMasters<T>(url: string, use: Use<T>, wasThere = false): Promise<T> {
  let [connected, waiting, unknown] = [wasThere, false, 0];
  for (let failures = 0; ; failures++) {
    try {
      return await withMaster(url, (master) => {
        connected = true;
        waiting = false;
        return use(master);
      });
    } catch (error) {
      const early = errorCode(error) === 'UNKNOWN_ID' && (failures > 0 || wasThere) && ++unknown < MAX_UNKNOWN_TRIES;
      if (!early && !(connected && isMasterAway(error))) throw error;
      if (!early && !waiting) log.warn('The master is away. Waiting for it.');
      if (!early) [waiting, unknown] = [true, 0];
      await sleep(retryDelayMs(failures));
    }
  }
}

/** Prints why a driver or an application did not end well, and takes on its exit code. */
export function takeOnFailure(id: string, { reason, error, exitCode }: Partial<Ending>): void {
  console.error(`${id} ended: ${reason}.`);
  if (error) console.error(formatError(fromErrorInfo(error)));
  process.exitCode = exitCode || 1;
}

export async function showStatus(id: string | undefined, flags: MasterFlag & { json?: boolean }): Promise<void> {
  const status = await withMaster(flags.master, (master) => master.getStatus({ id }));
  console.log(flags.json ? JSON.stringify(status, undefined, 2) : formatStatus(status, id !== undefined));
}

export function showLogs(id: string, flags: MasterFlag & { follow?: boolean; executor?: string }): Promise<void> {
  const follow = flags.follow ?? false;
  let from: LogPosition | undefined;
  return (follow ? acrossMasters : withMaster)(flags.master, async (master) => {
    for await (const { stderr, data, next } of master.readLog({ id, executorId: flags.executor, follow, from })) {
      from = next;
      const output = stderr ? process.stderr : process.stdout;
      if (!output.write(data)) await once(output, 'drain');
    }
  });
}

export async function stop(id: string, flags: MasterFlag): Promise<void> {
  let tries = 0;
  const patience = setTimeout(
    () =>
      log.warn(
        `${id} is still finishing its work, within streaming.gracefulStopTimeout. 'millrace kill' ends it at once.`,
      ),
    SLOW_STOP_MS,
  ).unref();
  const result = await acrossMasters(flags.master, (master) => {
    tries++;
    return master.stop({ id }, { timeoutMs: Number.POSITIVE_INFINITY });
  });
  clearTimeout(patience);
  const ending = required(result.ending, 'the result of a stop');
  if (ending.state !== 'FINISHED') takeOnFailure(id, ending);
  else console.log(result.alreadyEnded && tries === 1 ? `${id} had already ended.` : `Stopped ${id}.`);
}

export async function kill(id: string, flags: MasterFlag): Promise<void> {
  const { alreadyEnded } = await withMaster(flags.master, (master) => master.kill({ id }));
  console.log(alreadyEnded ? `${id} had already ended.` : `Killed ${id}.`);
}
