// Answers questions about the master's state.
import { MillraceError } from '@millrace/common';
import type {
  ApplicationStatus,
  ClusterStatus,
  DriverStatus,
  ExecutorStatus,
  WorkerStatus,
} from '@millrace/common/generated/cluster';
import { freeOn, grantedCores, offersOf, whyNoRoom } from './placement.js';
import {
  type ApplicationRecord,
  applicationsOf,
  attemptCount,
  type ClusterState,
  type DriverRecord,
  type ExecutorRecord,
  isUpgrading,
  liveAttempt,
  type WorkerRecord,
} from './state.js';

function workerStatus(worker: WorkerRecord): WorkerStatus {
  const { id, address, pid, cores, memoryBytes } = worker.spec;
  const reason = worker.lostBecause;
  const free = reason ? { cores: 0, memoryBytes: 0 } : freeOn(worker);
  const state = reason ? 'LOST' : worker.peer === undefined ? 'AWAITED' : 'ALIVE';
  return {
    id,
    state,
    address,
    pid,
    cores,
    freeCores: free.cores,
    memoryBytes,
    freeMemoryBytes: free.memoryBytes,
    reason: reason ?? (worker.draining ? 'it is shutting down' : undefined),
  };
}

function driverNote(state: ClusterState, driver: DriverRecord): string | undefined {
  if (driver.ended) return driver.ended.reason;
  if (liveAttempt(driver) && isUpgrading(driver))
    return `an upgrade is under way (${driver.upgrade.phase.toLowerCase().replace('_', ' ')})`;
  if (liveAttempt(driver)) return driver.request === 'STOP' ? 'it is stopping' : undefined;
  return driver.pausedBecause ?? driver.heldBecause ?? whyNoRoom(offersOf(state), driver.spec, 'the driver');
}

export function driverStatus(state: ClusterState, driver: DriverRecord): DriverStatus {
  const { id, spec, ended, submittedAt, upgrade } = driver;
  const process = ended ? driver.attempts.at(-1) : liveAttempt(driver);
  return {
    id,
    name: spec.name,
    state: ended?.state ?? (process?.started ? 'RUNNING' : 'WAITING'),
    reason: driverNote(state, driver),
    workerId: process?.workerId,
    pid: process?.started?.pid,
    cores: spec.cores,
    memoryBytes: spec.memoryBytes,
    submittedAt,
    endedAt: ended?.at,
    exitCode: ended?.exitCode,
    error: ended?.error,
    supervised: spec.supervision !== undefined,
    attempts: attemptCount(driver),
    lastFailure: driver.lastFailure,
    upgrade: upgrade && { id: upgrade.id, phase: upgrade.phase, reason: upgrade.reason, error: upgrade.error },
  };
}

function executorStatus({ role, started, ended, workerId, cores, memoryBytes }: ExecutorRecord): ExecutorStatus {
  const state = ended?.state ?? (started ? 'RUNNING' : 'WAITING');
  return { id: role.executorId, state, reason: ended?.reason, workerId, pid: started?.pid, cores, memoryBytes };
}

function applicationStatus(app: ApplicationRecord): ApplicationStatus {
  const { id, spec, ended, submittedAt } = app;
  const cores = grantedCores(app);
  return {
    id,
    name: spec.name,
    state: ended?.state ?? (cores > 0 ? 'RUNNING' : 'WAITING'),
    reason: ended?.reason ?? (app.peer === undefined ? 'its driver has yet to reconnect' : app.grant?.shortfall),
    driverId: spec.driverId,
    driverPid: spec.driverPid,
    cores,
    submittedAt,
    endedAt: ended?.at,
    executors: [...app.executors.values()].map(executorStatus),
    error: ended?.error,
  };
}

export function unknownId(id: string): MillraceError {
  return new MillraceError('UNKNOWN_ID', `The master knows no driver or application '${id}'.`, {
    hint: "'millrace status' lists them.",
  });
}

export interface Job {
  readonly driver: DriverRecord | undefined;
  readonly applications: readonly ApplicationRecord[];
}

/** A driver with its applications, or an application with its driver. */
export function findJob(state: ClusterState, id: string): Job {
  const app = state.applications.get(id);
  if (app) return { driver: state.drivers.get(app.spec.driverId ?? ''), applications: [app] };
  const driver = state.drivers.get(id);
  if (!driver) throw unknownId(id);
  return { driver, applications: applicationsOf(state, id) };
}

export function clusterStatus(state: ClusterState, id: string | undefined): ClusterStatus {
  if (id === undefined) {
    return {
      workers: [...state.workers.values()].map(workerStatus),
      drivers: [...state.drivers.values()].map((driver) => driverStatus(state, driver)),
      applications: [...state.applications.values()].map(applicationStatus),
    };
  }
  const worker = state.workers.get(id);
  if (worker) return { workers: [workerStatus(worker)], drivers: [], applications: [] };
  const { driver, applications } = findJob(state, id);
  const drivers = driver ? [driverStatus(state, driver)] : [];
  return { workers: [], drivers, applications: applications.map(applicationStatus) };
}
