// `submit --replace`: new code is checked, the old drains, and the new is tried. Unless it commits, the old comes back.
import { formatDuration, MillraceError, required } from '@millrace/common';
import type { DriverSpec, Ending, Replacement, Upgrade, UpgradePhase } from '@millrace/common/generated/cluster';
import { killProcess, launchProcess, tellWorker } from './processes.js';
import { stopDeadlineMs } from './requests.js';
import {
  type ApplicationRecord,
  type AttemptRecord,
  CHECK_ATTEMPT,
  type ClusterState,
  type Departure,
  type DriverRecord,
  isUpgrading,
  liveAttempt,
  type MasterEvent,
  type Step,
  type WorkerRecord,
} from './state.js';

type Outcome = Pick<Upgrade, 'reason' | 'error'>;

const checkIdOf = (driver: DriverRecord, upgrade: Upgrade): string => `${driver.id}.check-${upgrade.id}`;

/** The old driver's worker if possible, since that one is known to see the checkpoint. */
function checkerOf({ workers }: ClusterState, driver: DriverRecord): WorkerRecord | undefined {
  const connected = [...workers.values()].filter(({ peer, draining }) => peer !== undefined && !draining);
  return connected.find(({ spec }) => spec.id === liveAttempt(driver)?.workerId) ?? connected[0];
}

export function refuseUpgrade(state: ClusterState, driver: DriverRecord): MillraceError | undefined {
  const refusal = (why: string, hint: string) =>
    new MillraceError('CANNOT_REPLACE', `${driver.id} cannot be replaced: ${why}.`, { hint });
  if (driver.ended || driver.request !== 'NONE') {
    return refusal(`it ${driver.ended ? 'has ended' : 'is stopping'}`, 'Submit the new code without --replace.');
  }
  if (isUpgrading(driver)) return refusal('an upgrade is under way', `'millrace status ${driver.id}' shows it.`);
  if (!checkerOf(state, driver)) return refusal('no worker is there to check the new code', 'Start a worker.');
  return undefined;
}

function withRole(spec: DriverSpec | undefined, { id, timeoutMs }: Upgrade, role: 'CHECK' | 'TRIAL' | 'ROLLBACK') {
  return { ...required(spec, "an upgrade's spec"), upgrade: { id, role, timeoutMs } };
}

/** Timers do not outlast a master, so the next one gives the phase its time anew. */
export function armUpgrade(step: Step, driver: DriverRecord): void {
  if (!isUpgrading(driver)) return;
  const { id: upgradeId, phase, timeoutMs } = driver.upgrade;
  const afterMs = phase === 'DRAINING' ? stopDeadlineMs(step, driver) : timeoutMs;
  step.emit({ kind: 'wake', afterMs, event: { kind: 'upgrade-overdue', id: driver.id, upgradeId, phase } });
}

function enter(step: Step, driver: DriverRecord, phase: UpgradePhase, outcome?: Outcome): void {
  driver.upgrade = { ...required(driver.upgrade, 'an upgrade'), phase, ...outcome };
  const note = outcome?.reason ? `: ${outcome.reason}` : '';
  const message = `Upgrade of ${driver.id}: ${phase.toLowerCase().replace('_', ' ')}${note}.`;
  step.emit({ kind: 'log', level: note ? 'warn' : 'info', message });
  armUpgrade(step, driver);
}

/** The caller has asked `refuseUpgrade`. */
export function beginUpgrade(step: Step, { driverId, upgradeId, spec, timeoutMs }: Replacement): void {
  const driver = required(step.state.drivers.get(driverId), driverId);
  const given = required(spec, "a replacement's spec");
  const to = { ...given, supervision: given.supervision ?? driver.spec.supervision };
  const upgrade: Upgrade = { id: upgradeId, phase: 'CHECKING', from: driver.spec, to, timeoutMs };
  driver.upgrade = upgrade;
  enter(step, driver, 'CHECKING');
  // It reserves nothing: a stream often holds every core, and could then never be upgraded.
  const process: AttemptRecord = {
    id: checkIdOf(driver, upgrade),
    role: { kind: 'driver', driverId, attempt: CHECK_ATTEMPT },
    workerId: required(checkerOf(step.state, driver), 'a worker').spec.id,
    cores: 0,
    memoryBytes: 0,
  };
  sendCheck(step, driver, process);
}

export function sendCheck(step: Step, { id, upgrade, submittedAt }: DriverRecord, process: AttemptRecord): void {
  const spec = withRole(upgrade?.to, required(upgrade, 'an upgrade'), 'CHECK');
  launchProcess(step, process, { $case: 'driver', value: { driverId: id, spec, attempt: CHECK_ATTEMPT, submittedAt } });
}

export function checkGone(step: Step, driver: DriverRecord, process: AttemptRecord, departure: Departure): void {
  const { upgrade } = driver;
  if (upgrade?.phase !== 'CHECKING' || process.id !== checkIdOf(driver, upgrade)) return;
  if (departure.exitCode !== 0 || !departure.progressed) {
    const reason = departure.exitCode === 0 ? 'it ended without starting a stream' : departure.reason;
    enter(step, driver, 'REFUSED', { reason, error: departure.error });
    return;
  }
  const old = liveAttempt(driver);
  if (!old) {
    beginTrial(step, driver, upgrade);
    return;
  }
  enter(step, driver, 'DRAINING');
  tellWorker(step, old.workerId, { $case: 'terminate', value: old.id });
}

/** The failures of other code say nothing about this one. */
function switchTo(driver: DriverRecord, spec: DriverSpec): void {
  Object.assign(driver, { spec, failedAt: [], failuresInARow: 0, pausedBecause: undefined });
}

function beginTrial(step: Step, driver: DriverRecord, upgrade: Upgrade): void {
  switchTo(driver, withRole(upgrade.to, upgrade, 'TRIAL'));
  enter(step, driver, 'TRYING');
}

function rollBack(step: Step, driver: DriverRecord, upgrade: Upgrade, outcome: Outcome): void {
  switchTo(driver, withRole(upgrade.from, upgrade, 'ROLLBACK'));
  enter(step, driver, 'ROLLING_BACK', outcome);
}

function keepNewCode(step: Step, driver: DriverRecord, upgrade: Upgrade): void {
  switchTo(driver, required(upgrade.to, "an upgrade's spec"));
  enter(step, driver, 'REPLACED', { reason: undefined, error: undefined });
}

function oldCodeFailed(step: Step, driver: DriverRecord, upgrade: Upgrade, how: string): void {
  enter(step, driver, 'INTERRUPTED', { reason: `${upgrade.reason}. The old code is back, but ${how}` });
}

function proven(step: Step, driver: DriverRecord): void {
  if (driver.upgrade?.phase === 'TRYING') keepNewCode(step, driver, driver.upgrade);
  else if (driver.upgrade?.phase === 'ROLLING_BACK') enter(step, driver, 'ROLLED_BACK');
}

/** The application's driver has committed a batch, or has nothing to commit. */
export function applicationProven(step: Step, { spec }: ApplicationRecord): void {
  const driver = step.state.drivers.get(spec.driverId ?? '');
  const process = driver && liveAttempt(driver);
  if (!process || process.role.attempt !== spec.driverAttempt || process.killedBecause !== undefined) return;
  proven(step, driver);
}

/** Returns whether the end of this attempt is a step of an upgrade, so that another follows with or without supervision. */
export function upgradeGoesOn(step: Step, driver: DriverRecord, ending: Ending, departure: Departure): boolean {
  const { upgrade } = driver;
  if (!upgrade || driver.request !== 'NONE') return false;
  if (departure.error?.code === 'UPGRADE_COMMITTED' && driver.spec.upgrade?.id === upgrade.id) {
    // The news of the commit was lost with a worker. The checkpoint has the last word.
    keepNewCode(step, driver, upgrade);
    return true;
  }
  if (upgrade.phase === 'DRAINING') {
    beginTrial(step, driver, upgrade);
    return true;
  }
  if (departure.progressed) {
    const killedForLateness = upgrade.phase === 'TRYING' && driver.attempts.at(-1)?.killedBecause !== undefined;
    proven(step, driver);
    return killedForLateness;
  }
  if (upgrade.phase === 'TRYING') {
    rollBack(step, driver, upgrade, { reason: ending.reason, error: ending.error });
    return true;
  }
  if (upgrade.phase === 'ROLLING_BACK') oldCodeFailed(step, driver, upgrade, ending.reason);
  return false;
}

function killCheck(step: Step, driver: DriverRecord, upgrade: Upgrade, reason: string): void {
  for (const { processes } of step.state.workers.values()) {
    const process = processes.get(checkIdOf(driver, upgrade));
    if (process) killProcess(step, process, reason);
  }
}

export function interruptUpgrade(step: Step, driver: DriverRecord, reason: string): void {
  if (!isUpgrading(driver)) return;
  killCheck(step, driver, driver.upgrade, reason);
  enter(step, driver, 'INTERRUPTED', { reason });
}

export function upgradeOverdue(step: Step, event: Extract<MasterEvent, { kind: 'upgrade-overdue' }>): void {
  const driver = step.state.drivers.get(event.id);
  const upgrade = driver?.upgrade;
  if (!driver || upgrade?.id !== event.upgradeId || upgrade.phase !== event.phase) return;
  const inTime = `within upgrade.timeout (${formatDuration(upgrade.timeoutMs)})`;
  const process = liveAttempt(driver);
  if (upgrade.phase === 'CHECKING') {
    const reason = `it started no stream ${inTime}`;
    killCheck(step, driver, upgrade, reason);
    enter(step, driver, 'REFUSED', { reason });
  } else if (upgrade.phase === 'ROLLING_BACK') {
    oldCodeFailed(step, driver, upgrade, `it has committed no batch ${inTime}`);
  } else if (process) {
    const draining = upgrade.phase === 'DRAINING';
    killProcess(step, process, draining ? 'it missed the deadline of its stop' : `it committed no batch ${inTime}`);
  } else {
    rollBack(step, driver, upgrade, { reason: `it found no room on a worker ${inTime}` });
  }
}
