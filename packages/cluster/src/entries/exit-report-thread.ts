// Makes the call that client/exit-report.ts waits for.
import { workerData } from 'node:worker_threads';
import { connectToMaster } from '../client/connect.js';
import type { ExitReport } from '../client/exit-report.js';

const { addresses, exit, done } = workerData as ExitReport;
try {
  await (await connectToMaster(addresses)).call.reportExit(exit);
} finally {
  Atomics.store(done, 0, 1);
  Atomics.notify(done, 0);
}
