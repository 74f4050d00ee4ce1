import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { spawnChild } from '@millrace/cluster';
import type { DriverLaunch } from '@millrace/cluster/child';
import { type Config, formatSize, MillraceError } from '@millrace/common';

/** Runs a client-mode driver in a child, since a heap limit can be set only as a process starts. */
export async function runInChild(launch: DriverLaunch, config: Config): Promise<void> {
  const heapBytes = config.get('driver.memory');
  const child = await spawnChild({ role: 'driver', launch, heapBytes, stdio: ['inherit', 'inherit', 'inherit'] });
  child.ref();
  process.on('SIGTERM', () => child.kill('SIGTERM'));
  // A terminal sends Ctrl-C to the child as well, which must not hear it twice.
  process.on('SIGINT', () => isatty(0) || child.kill('SIGINT'));
  const { code, signal } = await child.exited;
  if (signal === 'SIGABRT' || signal === 'SIGTRAP') {
    throw new MillraceError('DRIVER_CRASHED', `The driver was ended by ${signal}.`, {
      hint: `If it ran out of memory, raise --driver-memory from ${formatSize(heapBytes)}.`,
    });
  }
  process.exitCode = signal ? 128 + constants.signals[signal] : code;
}
