import { createTempFolder, currentSubmission } from '@millrace/common';
import type { ToDriver, ToExecutor } from '@millrace/common/generated/executor';
import type { Driver } from '@millrace/driver';
import { Executor } from '@millrace/executor';
import { localLinkPair } from '@millrace/rpc';
import { THREAD_ENTRY } from './thread-entry.js';

/** Starts one executor inside this process. Returns the function that waits for its end, once the driver has ended. */
export function startLocalExecutor(driver: Driver, cores: number): () => Promise<void> {
  const { config } = driver;
  const scratch = createTempFolder('local');
  const program = currentSubmission()?.program ?? { bundlePath: undefined, filesDir: undefined };
  // On a cluster the default is for an executor of a known size. Here it would be shared by all of a machine's cores.
  const memoryBytes = config.get('executor.memory') * (config.isSet('executor.memory') ? 1 : cores);
  const identity = { executorId: 'local', workerId: 'local' };
  const options = { ...identity, ...program, cores, memoryBytes, scratchDir: scratch.path, conf: config.entries };
  const [driverEnd, executorEnd] = localLinkPair<ToExecutor, ToDriver>();
  driver.roster.setGrant(cores);
  driver.roster.attach(driverEnd);
  const served = new Executor(options, THREAD_ENTRY).serveDriver(executorEnd, '');
  return async () => {
    driverEnd.close();
    await served;
    scratch.remove();
  };
}
