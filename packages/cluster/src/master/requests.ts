// What `millrace kill` and `millrace stop` do to a driver or an application.
import { MillraceError } from '@millrace/common';
import { endApplication, killApplication, tell } from './applications.js';
import { endDriver } from './drivers.js';
import { killProcess, tellWorker } from './processes.js';
import { type ApplicationRecord, applicationsOf, type DriverRecord, liveAttempt, type Step } from './state.js';

/** Beyond its own deadline, so that a driver that can still act reports the miss itself, and has time to exit. */
const STOP_MARGIN_MS = 10_000;
const KILLED = 'it was killed';
const OVERDUE = 'it missed the deadline of its stop';

/** A running application stands for its driver. */
function targetOf({ state }: Step, id: string): { app?: ApplicationRecord; driver?: DriverRecord } {
  const app = state.applications.get(id);
  if (app?.ended) return {};
  return { app, driver: state.drivers.get(app?.spec.driverId ?? id) };
}

export function killJob(step: Step, id: string): void {
  const { app, driver } = targetOf(step, id);
  if (driver && !driver.ended) {
    driver.request = 'KILL';
    const process = liveAttempt(driver);
    if (process) killProcess(step, process, KILLED);
    else endDriver(step, driver, { state: 'KILLED', at: step.now, reason: KILLED });
  }
  for (const other of driver ? applicationsOf(step.state, driver.id) : app ? [app] : []) killApplication(step, other);
}

export function stopDeadlineMs(step: Step, { id, spec }: DriverRecord | ApplicationRecord): number {
  // The program's own settings override those of `submit`.
  const { stopTimeoutMs } = applicationsOf(step.state, id).at(-1)?.spec ?? spec;
  return stopTimeoutMs + STOP_MARGIN_MS;
}

function armDeadline(step: Step, job: DriverRecord | ApplicationRecord): void {
  step.emit({ kind: 'wake', afterMs: stopDeadlineMs(step, job), event: { kind: 'stop-overdue', id: job.id } });
}

export function stopJob(step: Step, id: string): void {
  const { app, driver } = targetOf(step, id);
  if (driver) {
    stopDriver(step, driver);
  } else if (app && !app.stopping) {
    app.stopping = true;
    tell(step, app, { $case: 'stop', value: {} });
    armDeadline(step, app);
  }
}

export function stopDriver(step: Step, driver: DriverRecord): void {
  if (driver.ended || driver.request !== 'NONE') return;
  driver.request = 'STOP';
  const process = liveAttempt(driver);
  if (!process) {
    endDriver(step, driver, { state: 'KILLED', at: step.now, reason: 'it was stopped while it waited to start' });
    return;
  }
  tellWorker(step, process.workerId, { $case: 'terminate', value: process.id });
  armDeadline(step, driver);
}

/** Timers do not outlast a master, so each stop that is under way gets its time anew. */
export function rearmStops(step: Step): void {
  for (const driver of step.state.drivers.values()) {
    if (driver.request === 'STOP' && !driver.ended) armDeadline(step, driver);
  }
  for (const app of step.state.applications.values()) if (app.stopping) armDeadline(step, app);
}

export function stopOverdue(step: Step, id: string): void {
  const driver = step.state.drivers.get(id);
  const process = driver && liveAttempt(driver);
  if (process) killProcess(step, process, OVERDUE);
  const app = step.state.applications.get(id);
  if (!app) return;
  app.stopping = false;
  const error = new MillraceError('APPLICATION_KILLED', `Application ${id} was killed: ${OVERDUE}.`);
  endApplication(step, app, { state: 'FAILED', reason: OVERDUE }, error);
}
