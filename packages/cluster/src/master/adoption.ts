// How a master takes on what an earlier one launched, when it has no record of it. A launch says all that is needed.
import type { ApplicationSpec, HeldProcess, LaunchDriver, LaunchExecutor } from '@millrace/common/generated/cluster';
import { isOrphan } from './admission.js';
import { addApplication, addExecutor, endApplication } from './applications.js';
import { addAttempt, addDriver } from './drivers.js';
import { grantedCores } from './placement.js';
import { killProcess, seat } from './processes.js';
import { stopDriver } from './requests.js';
import {
  type ApplicationRecord,
  applicationsOf,
  attemptCount,
  CHECK_ATTEMPT,
  liveAttempt,
  pause,
  type Step,
  type WorkerRecord,
} from './state.js';

/** Several times the longest wait between a worker's tries. Until then, what seems missing may just be on its way. */
const GATHERING_MS = 2000;
const GATHERING = 'the master is waiting for its workers to come back';
const SUPERSEDED = 'a later attempt of its driver has turned up';

export function adoptApplication(step: Step, id: string, spec: ApplicationSpec): ApplicationRecord {
  const app = addApplication(step, id, spec);
  pause(step, app, GATHERING_MS, GATHERING);
  return app;
}

/** Seats the process on its worker, unless it is stale. */
export function adopt(step: Step, worker: WorkerRecord, held: HeldProcess): void {
  const role = held.launch?.role;
  if (held.killed) return;
  if (role?.$case === 'driver') adoptAttempt(step, worker, role.value, held.terminated);
  else if (role?.$case === 'executor' && !held.exit) adoptExecutor(step, worker, role.value);
}

/** Of two attempts of one driver, the later one stays. */
function adoptAttempt(step: Step, worker: WorkerRecord, launch: LaunchDriver, stopping: boolean): void {
  const { driverId, spec, attempt, submittedAt } = launch;
  if (!spec || attempt === CHECK_ATTEMPT) return;
  const driver = step.state.drivers.get(driverId) ?? addDriver(step, driverId, spec, submittedAt);
  if (attempt <= attemptCount(driver) || driver.request !== 'NONE') return;
  const stale = liveAttempt(driver);
  if (stale) killProcess(step, stale, SUPERSEDED);
  driver.ended = undefined;
  seat(step, addAttempt(driver, attempt, worker));
  for (const app of applicationsOf(step.state, driverId)) {
    if (isOrphan(app.spec, step.state)) endApplication(step, app, { state: 'FAILED', reason: SUPERSEDED });
  }
  pause(step, driver, GATHERING_MS, GATHERING);
  if (stopping) stopDriver(step, driver);
  step.emit({ kind: 'log', level: 'info', message: `Adopted attempt ${attempt} of ${driverId}.` });
}

function adoptExecutor(step: Step, worker: WorkerRecord, { appId, executorId, cores, spec }: LaunchExecutor): void {
  if (!spec || isOrphan(spec, step.state)) return;
  const app = step.state.applications.get(appId) ?? adoptApplication(step, appId, spec);
  app.nextExecutor = Math.max(app.nextExecutor, Number(executorId) + 1);
  const replaced =
    app.executors.has(executorId) || grantedCores(app) + cores > (spec.maxCores ?? Number.POSITIVE_INFINITY);
  if (app.ended || replaced) return;
  seat(step, addExecutor(app, executorId, { worker, cores, memoryBytes: spec.executorMemoryBytes }));
}
