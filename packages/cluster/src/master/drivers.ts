// The life of a cluster-mode driver, over all of its attempts.

import { backoffMs, formatDuration, MillraceError } from '@millrace/common';
import type { DriverSpec, Ending, OpenBatch, Supervision } from '@millrace/common/generated/cluster';
import { DISCONNECTED, settleApplication } from './applications.js';
import { launchProcess } from './processes.js';
import {
  type AttemptRecord,
  applicationsOf,
  attemptCount,
  CHECK_ATTEMPT,
  type Departure,
  type DriverRecord,
  forgetOldest,
  pause,
  type Step,
  type WorkerRecord,
} from './state.js';
import { checkGone, interruptUpgrade, sendCheck, upgradeGoesOn } from './upgrades.js';

/** An attempt that ran this long did not die of starting, even if it committed no batch. */
export const ATTEMPT_STABLE_AFTER_MS = 60_000;
const FIRST_BACKOFF_MS = 250;
const MAX_BACKOFF_MS = 30_000;
const RETAINED_DRIVERS = 200;
const RETAINED_ATTEMPTS = 20;

export function addDriver(step: Step, id: string, spec: DriverSpec, submittedAt: number): DriverRecord {
  const driver: DriverRecord = {
    id,
    spec,
    submittedAt,
    attempts: [],
    request: 'NONE',
    failedAt: [],
    failuresInARow: 0,
  };
  step.state.drivers.set(id, driver);
  return driver;
}

export function addAttempt(driver: DriverRecord, attempt: number, worker: WorkerRecord): AttemptRecord {
  const { id, spec, attempts } = driver;
  const process: AttemptRecord = {
    id: `${id}.${attempt}`,
    role: { kind: 'driver', driverId: id, attempt },
    workerId: worker.spec.id,
    cores: spec.cores,
    memoryBytes: spec.memoryBytes,
  };
  if (attempts.push(process) > RETAINED_ATTEMPTS) attempts.shift();
  return process;
}

export function sendAttempt(step: Step, driver: DriverRecord, process: AttemptRecord): void {
  const { id, spec, submittedAt } = driver;
  const { attempt } = process.role;
  if (attempt === CHECK_ATTEMPT) sendCheck(step, driver, process);
  else launchProcess(step, process, { $case: 'driver', value: { driverId: id, spec, attempt, submittedAt } });
}

export function launchAttempt(step: Step, driver: DriverRecord, worker: WorkerRecord): void {
  sendAttempt(step, driver, addAttempt(driver, attemptCount(driver) + 1, worker));
}

function batchNote(batch: OpenBatch | undefined): string {
  if (!batch) return '';
  return batch.attempts > 1 ? `; batch ${batch.id} has failed ${batch.attempts} times` : `, during batch ${batch.id}`;
}

function endingOf(step: Step, driver: DriverRecord, process: AttemptRecord, departure: Departure): Ending {
  const { exitCode, error, batch } = departure;
  const at = step.now;
  // It stopped because it was told to, with its work unfinished.
  if (process.retiredBecause && driver.request === 'NONE')
    return { state: 'FAILED', at, reason: process.retiredBecause, error };
  if (exitCode === 0) return { state: 'FINISHED', at, reason: departure.reason, exitCode };
  const reason = process.killedBecause ?? departure.reason;
  if (driver.request === 'KILL') return { state: 'KILLED', at, reason };
  return { state: 'FAILED', at, reason: reason + batchNote(batch), exitCode, error };
}

export function attemptGone(step: Step, process: AttemptRecord, departure: Departure): void {
  const { driverId, attempt } = process.role;
  const driver = step.state.drivers.get(driverId);
  if (driver?.attempts.at(-1) !== process) {
    process.ended = { state: 'KILLED', at: step.now, reason: process.killedBecause ?? departure.reason };
    if (driver && attempt === CHECK_ATTEMPT) checkGone(step, driver, process, departure);
    return;
  }
  const ending = endingOf(step, driver, process, departure);
  process.ended = ending;
  endApplicationsOf(step, process, ending);
  const { state, at, reason, error } = ending;
  if (state === 'FAILED') driver.lastFailure = { attempt, at, reason, error, batch: departure.batch };
  if (upgradeGoesOn(step, driver, ending, departure)) return;
  const { supervision } = driver.spec;
  if (state !== 'FAILED' || !supervision || driver.request !== 'NONE') {
    endDriver(step, driver, ending);
    return;
  }
  const ranLong = process.started !== undefined && at - process.started.at >= ATTEMPT_STABLE_AFTER_MS;
  // Waiting helps only against a cause that the next attempt would meet as well.
  if (departure.progressed || departure.withWorker || process.retiredBecause || ranLong) driver.failuresInARow = 0;
  restartOrGiveUp(step, driver, supervision, ending);
}

function restartOrGiveUp(step: Step, driver: DriverRecord, limits: Supervision, ending: Ending): void {
  const { maxAttempts, validityIntervalMs } = limits;
  driver.failedAt = [...driver.failedAt.filter((at) => step.now - at < validityIntervalMs), step.now];
  if (driver.failedAt.length >= maxAttempts) {
    const limit = `driver.maxAttempts (${maxAttempts} within ${formatDuration(validityIntervalMs)})`;
    endDriver(step, driver, { ...ending, reason: `its failures reached ${limit}. The last time: ${ending.reason}` });
    return;
  }
  const message = `Attempt ${attemptCount(driver)} of ${driver.id} failed: ${ending.reason}.`;
  step.emit({ kind: 'log', level: 'warn', message });
  const afterMs = backoffMs(driver.failuresInARow++, FIRST_BACKOFF_MS, MAX_BACKOFF_MS);
  pause(step, driver, afterMs, `it keeps failing, and starts again after ${formatDuration(afterMs)}`);
}

/** Frees what an attempt's applications hold, without waiting for their links: the driver may be frozen. */
function endApplicationsOf(step: Step, { role }: AttemptRecord, { state, at, reason }: Ending): void {
  const error = new MillraceError('DRIVER_ENDED', `The master has given driver ${role.driverId} up: ${reason}.`);
  const all = applicationsOf(step.state, role.driverId).filter(
    ({ spec }) => (spec.driverAttempt ?? 1) === role.attempt,
  );
  for (const app of all) {
    // An application that the driver stopped before it began another had no part in its end.
    if (app.ended && app.ended.reason !== DISCONNECTED && app !== all.at(-1)) continue;
    settleApplication(step, app, { state, at, reason: 'its driver ended' }, error);
  }
}

export function endDriver(step: Step, driver: DriverRecord, ending: Ending): void {
  driver.ended = ending;
  interruptUpgrade(step, driver, `the driver ended (${ending.reason})`);
  const level = ending.state === 'FAILED' ? 'warn' : 'info';
  step.emit({ kind: 'log', level, message: `Driver ${driver.id} ended: ${ending.reason}.` });
  forgetOldest(step.state.drivers, (other) => other.ended && other !== driver, RETAINED_DRIVERS);
}
