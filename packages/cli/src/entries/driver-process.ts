// A driver in a process of its own: on a worker, or under `submit --driver-memory`.
import { subscribe } from 'node:diagnostics_channel';
import { type DriverLaunch, receiveLaunch, recordProgress, reportFailure } from '@millrace/cluster/child';
import { FAILURE_CHANNEL } from '@millrace/common';
import { fail } from '../fail.js';
import { runProgram } from '../run-program.js';

subscribe(FAILURE_CHANNEL, reportFailure);
try {
  const launch = await receiveLaunch<DriverLaunch>({ runsUserCode: true });
  if (launch.progressPath !== undefined) recordProgress(launch.progressPath);
  await runProgram(launch);
} catch (error) {
  fail(error);
}
