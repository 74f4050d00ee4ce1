import { uploadProgram } from '@millrace/cluster';
import type { DriverLaunch } from '@millrace/cluster/child';
import {
  type Config,
  createLogger,
  errorCode,
  formatError,
  fromErrorInfo,
  MillraceError,
  required,
  VERSION,
} from '@millrace/common';
import type { DriverStatus } from '@millrace/common/generated/cluster';
import { withMaster } from '../controls.js';

const log = createLogger('submit');

/** Hands the program to the master, and prints the driver's id. With `wait`, takes on the driver's result. */
export function runOnWorker(
  { submission, entry, args, mainExport }: DriverLaunch,
  config: Config,
  wait: boolean,
): Promise<void> {
  for (const warning of config.warnings()) log.warn(warning);
  return withMaster(config.get('master'), async (master) => {
    const submitted = await master.submitDriver({
      version: VERSION,
      name: required(config.get('app.name'), 'app.name'),
      program: await uploadProgram(master, submission.program),
      conf: { ...submission.conf },
      cores: config.get('driver.cores'),
      memoryBytes: config.get('driver.memory'),
      entry,
      args: [...args],
      mainExport,
    });
    console.log(submitted.id);
    try {
      for await (const status of wait ? master.watchDriver({ id: submitted.id }) : [submitted]) report(status);
    } catch (cause) {
      if (errorCode(cause) !== 'UNREACHABLE') throw cause;
      throw new MillraceError('MASTER_LOST', `The master is gone, so the result of ${submitted.id} is unknown.`, {
        cause,
      });
    }
  });
}

function report({ id, state, reason, error, exitCode }: DriverStatus): void {
  if (state === 'WAITING' && reason !== undefined) log.warn(`Driver ${id} is waiting: ${reason}.`);
  if (state !== 'FAILED' && state !== 'KILLED') return;
  console.error(error ? formatError(fromErrorInfo(error)) : `Driver ${id} ended: ${reason}.`);
  process.exitCode = exitCode || 1;
}
