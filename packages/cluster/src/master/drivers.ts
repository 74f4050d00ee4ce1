// The life of a cluster-mode driver.
import { MillraceError } from '@millrace/common';
import { DISCONNECTED, endApplication } from './applications.js';
import { killProcess, launchProcess } from './processes.js';
import { type Departure, type DriverRecord, type Ending, forgetOldest, type Step, type WorkerRecord } from './state.js';

const RETAINED_DRIVERS = 200;
const KILLED = 'it was killed';

export function launchDriver(step: Step, driver: DriverRecord, worker: WorkerRecord): void {
  const { id, spec } = driver;
  driver.process = {
    id,
    role: { kind: 'driver', driverId: id },
    workerId: worker.spec.id,
    cores: spec.cores,
    memoryBytes: spec.memoryBytes,
  };
  launchProcess(step, driver.process, { $case: 'driver', value: { driverId: id, spec } });
}

export function killDriver(step: Step, driver: DriverRecord): void {
  if (driver.ended) return;
  if (driver.process) killProcess(step, driver.process, KILLED);
  else endDriver(step, driver, { state: 'KILLED', at: step.now, reason: KILLED });
}

export function driverGone(step: Step, driver: DriverRecord, { exitCode, reason, error }: Departure): void {
  const at = step.now;
  if (exitCode === 0) endDriver(step, driver, { state: 'FINISHED', at, reason, exitCode });
  else if (driver.process?.killedBecause) endDriver(step, driver, { state: 'KILLED', at, reason: KILLED });
  else endDriver(step, driver, { state: 'FAILED', at, reason, exitCode, error });
}

function endDriver(step: Step, driver: DriverRecord, ending: Ending): void {
  driver.ended = ending;
  if (driver.process) driver.process.ended = ending;
  const level = ending.state === 'FAILED' ? 'warn' : 'info';
  step.emit({ kind: 'log', level, message: `Driver ${driver.id} ended: ${ending.reason}.` });
  // A driver on a lost worker may be frozen, with its link still open.
  const error = new MillraceError('DRIVER_ENDED', `The master has given driver ${driver.id} up: ${ending.reason}.`);
  for (const app of step.state.applications.values()) {
    if (app.spec.driverId !== driver.id) continue;
    const outcome = { state: ending.state, reason: 'its driver ended' };
    // The link of a dying driver may drop before its worker says how it died.
    if (app.ended?.reason === DISCONNECTED) app.ended = { ...app.ended, ...outcome };
    endApplication(step, app, outcome, error);
  }
  forgetOldest(step.state.drivers, (other) => other.ended, RETAINED_DRIVERS);
}
