// Starting and ending processes on workers: what drivers and executors have in common.
import { required } from '@millrace/common';
import type { Launch } from '@millrace/common/generated/cluster';
import type { ProcessRecord, Step } from './state.js';

const workerOf = (step: Step, process: ProcessRecord) =>
  required(step.state.workers.get(process.workerId), `the worker of ${process.id}`);

export function launchProcess(step: Step, process: ProcessRecord, role: Launch['role']): void {
  const { peer, processes } = workerOf(step, process);
  processes.set(process.id, process);
  step.emit({ kind: 'to-worker', peer, message: { $case: 'launch', value: { processId: process.id, role } } });
  step.emit({ kind: 'log', level: 'info', message: `Launching ${process.id} on ${process.workerId}.` });
}

/** Its resources stay taken until the worker reports the exit, so that no core is granted twice. */
export function killProcess(step: Step, process: ProcessRecord, reason: string): void {
  if (process.ended || process.killedBecause !== undefined) return;
  process.killedBecause = reason;
  const { peer, lostBecause } = workerOf(step, process);
  if (lostBecause === undefined) step.emit({ kind: 'to-worker', peer, message: { $case: 'kill', value: process.id } });
}
