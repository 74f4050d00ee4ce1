// Starting and ending processes on workers: what drivers and executors have in common.
import { required } from '@millrace/common';
import type { Launch, ToWorker } from '@millrace/common/generated/cluster';
import type { ProcessRecord, Step } from './state.js';

/** A worker that is away hears nothing. When it is back, it is told what follows from the records. */
export function tellWorker(step: Step, workerId: string, message: ToWorker['message']): void {
  const peer = step.state.workers.get(workerId)?.peer;
  if (peer !== undefined) step.emit({ kind: 'to-worker', peer, message });
}

/** Takes the process's cores and memory from its worker. */
export function seat(step: Step, process: ProcessRecord): void {
  required(step.state.workers.get(process.workerId), `the worker of ${process.id}`).processes.set(process.id, process);
}

export function launchProcess(step: Step, process: ProcessRecord, role: Launch['role']): void {
  seat(step, process);
  tellWorker(step, process.workerId, { $case: 'launch', value: { processId: process.id, role } });
  step.emit({ kind: 'log', level: 'info', message: `Launching ${process.id} on ${process.workerId}.` });
}

/** Its resources stay taken until the worker reports the exit, so that no core is granted twice. */
export function killProcess(step: Step, process: ProcessRecord, reason: string): void {
  if (process.ended || process.killedBecause !== undefined) return;
  process.killedBecause = reason;
  tellWorker(step, process.workerId, { $case: 'kill', value: process.id });
}
