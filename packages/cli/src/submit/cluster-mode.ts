import { isMasterAway, type MasterClient, uploadProgram } from '@millrace/cluster';
import type { DriverLaunch } from '@millrace/cluster/child';
import { type Config, createLogger, MillraceError, required, VERSION } from '@millrace/common';
import type { DriverSpec, DriverStatus, Supervision } from '@millrace/common/generated/cluster';
import { acrossMasters, takeOnFailure, withMaster } from '../controls.js';

const log = createLogger('submit');

function supervisionOf(config: Config): Supervision | undefined {
  if (!config.get('driver.supervise')) return undefined;
  return {
    maxAttempts: config.get('driver.maxAttempts'),
    validityIntervalMs: config.get('driver.attemptFailuresValidityInterval'),
    heartbeatTimeoutMs: config.get('driver.heartbeatTimeout'),
  };
}

/** Uploads what the master lacks of the program, and describes its driver. */
export async function uploadDriver(
  master: MasterClient['call'],
  { submission, entry, args, mainExport }: DriverLaunch,
  config: Config,
): Promise<DriverSpec> {
  return {
    version: VERSION,
    name: required(config.get('app.name'), 'app.name'),
    program: await uploadProgram(master, submission.program),
    conf: { ...submission.conf },
    cores: config.get('driver.cores'),
    memoryBytes: config.get('driver.memory'),
    entry,
    args: [...args],
    mainExport,
    supervision: supervisionOf(config),
    stopTimeoutMs: config.get('streaming.gracefulStopTimeout'),
  };
}

export function handToMaster(launch: DriverLaunch, config: Config): Promise<DriverStatus> {
  return withMaster(config.get('master'), async (master) => {
    const spec = await uploadDriver(master, launch, config);
    return master.submitDriver(spec).catch((cause: unknown) => {
      if (!isMasterAway(cause)) throw cause;
      throw new MillraceError(
        'MASTER_LOST',
        'The master went away before it answered, and may have taken the driver.',
        {
          cause,
          hint: "Once it is back, look at 'millrace status' before you submit again.",
        },
      );
    });
  });
}

/** Hands the program to the master, and prints the driver's id. With `wait`, takes on the driver's result. */
export async function runOnWorker(launch: DriverLaunch, config: Config, wait: boolean): Promise<void> {
  for (const warning of config.warnings()) log.warn(warning);
  const url = config.get('master');
  const submitted = await handToMaster(launch, config);
  console.log(submitted.id);
  const report = reporter();
  report(submitted);
  if (!wait) {
    // A driver that fails at its start looks like any other from here.
    if (process.stderr.isTTY) console.error(`To see how it does: millrace status --master ${url} ${submitted.id}`);
    return;
  }
  await acrossMasters(
    url,
    async (master) => {
      for await (const status of master.watchDriver({ id: submitted.id })) report(status);
    },
    true,
  );
}

/** Says what is new in each status. */
function reporter(): (status: DriverStatus) => void {
  let last: DriverStatus | undefined;
  return (status) => {
    const { id, state, reason, lastFailure } = status;
    if (state === 'FAILED' || state === 'KILLED') takeOnFailure(id, status);
    else if (lastFailure && lastFailure.attempt !== last?.lastFailure?.attempt) {
      log.warn(`Attempt ${lastFailure.attempt} of ${id} failed: ${lastFailure.reason}.`);
    }
    if (state === 'WAITING' && reason !== undefined && reason !== last?.reason)
      log.warn(`Driver ${id} is waiting: ${reason}.`);
    last = status;
  };
}
