// A driver in a process of its own: on a worker, or under `submit --driver-memory`.
import { type DriverLaunch, receiveLaunch, reportFailure } from '@millrace/cluster/child';
import { fail, onFailure } from '../fail.js';
import { runProgram } from '../run-program.js';

onFailure(reportFailure);
await receiveLaunch<DriverLaunch>({ runsUserCode: true }).then(runProgram).catch(fail);
