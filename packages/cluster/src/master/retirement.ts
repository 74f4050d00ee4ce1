// Taking processes away in good order: for a worker that is shutting down, or for a queue that wants its cores back.
import { tell } from './applications.js';
import { killProcess, tellWorker } from './processes.js';
import { type ApplicationRecord, type ExecutorRecord, liveAttempt, type Step, type WorkerRecord } from './state.js';

/** How long a borrowed executor has to hand its work over. */
const RECLAIM_TIMEOUT_MS = 10_000;

/** The executor no longer counts as granted, so its replacement can start. Its driver lets it go when it is idle. */
function retire(step: Step, app: ApplicationRecord, executor: ExecutorRecord, reason: string): void {
  if ((executor.retiredBecause ?? executor.killedBecause) !== undefined) return;
  executor.retiredBecause = reason;
  tell(step, app, { $case: 'retire', value: executor.role.executorId });
  step.emit({ kind: 'log', level: 'info', message: `Retiring ${executor.id}: ${reason}.` });
}

export function reclaim(step: Step, app: ApplicationRecord, executor: ExecutorRecord): void {
  retire(step, app, executor, 'another queue wanted its guaranteed cores');
  step.emit({
    kind: 'wake',
    afterMs: RECLAIM_TIMEOUT_MS,
    event: { kind: 'retirement-overdue', workerId: executor.workerId, id: executor.id },
  });
}

export function retirementOverdue(step: Step, workerId: string, id: string): void {
  const executor = step.state.workers.get(workerId)?.processes.get(id);
  if (executor?.retiredBecause !== undefined) killProcess(step, executor, executor.retiredBecause);
}

/** Drivers stop gracefully, and need their executors for that. The worker itself keeps the deadline. */
export function drainWorker(step: Step, worker: WorkerRecord): void {
  const { id } = worker.spec;
  const reason = `its worker ${id} was shut down`;
  worker.draining = true;
  step.emit({ kind: 'log', level: 'info', message: `Worker ${id} is shutting down.` });
  for (const process of worker.processes.values()) {
    if (process.role.kind === 'driver') {
      process.retiredBecause = reason;
      tellWorker(step, id, { $case: 'terminate', value: process.id });
      continue;
    }
    const app = step.state.applications.get(process.role.appId);
    const driver = step.state.drivers.get(app?.spec.driverId ?? '');
    if (app && !(driver && liveAttempt(driver)?.workerId === id)) retire(step, app, process as ExecutorRecord, reason);
  }
}
