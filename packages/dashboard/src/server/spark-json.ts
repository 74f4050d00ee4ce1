// The master's state, in the shapes that tools written for Spark read. Memory is in MiB.
import type { MasterConsole } from '@millrace/cluster';
import { MIB } from '@millrace/common';
import type { ApplicationStatus, DriverStatus, WorkerStatus } from '@millrace/common/generated/cluster';
import type { MasterBackend } from './master-backend.js';

const WORKER_STATES = { ALIVE: 'ALIVE', LOST: 'DEAD', AWAITED: 'UNKNOWN' } as const;

const mib = (bytes: number): number => Math.round(bytes / MIB);

/** As Java prints a date. */
function javaDate(ms: number): string {
  const [weekday, day, month, year, time] = new Date(ms).toUTCString().replace(',', '').split(' ');
  return `${weekday} ${month} ${day} ${time} UTC ${year}`;
}

/** As in Spark, a supervised driver stays RUNNING between attempts. */
export const driverState = ({ state, attempts }: DriverStatus): string =>
  state === 'WAITING' ? (attempts > 0 ? 'RUNNING' : 'SUBMITTED') : state;

function workerJson(worker: WorkerStatus, console: MasterConsole, webUrl: string, nowMs: number) {
  const { id, address, state, cores, freeCores, memoryBytes, freeMemoryBytes } = worker;
  const colon = address.lastIndexOf(':');
  const lost = state === 'LOST';
  const [coresused, memoryused] = lost ? [0, 0] : [cores - freeCores, mib(memoryBytes - freeMemoryBytes)];
  return {
    ...{ id, host: address.slice(0, colon), port: Number(address.slice(colon + 1)), webuiaddress: webUrl },
    ...{ cores, coresused, coresfree: cores - coresused },
    ...{ memory: mib(memoryBytes), memoryused, memoryfree: mib(memoryBytes) - memoryused },
    ...{ resources: {}, resourcesused: {}, resourcesfree: {} },
    state: WORKER_STATES[state],
    lastheartbeat: nowMs - console.silenceOf(id),
  };
}

function applicationJson(
  { id, name, cores, state, submittedAt, endedAt }: ApplicationStatus,
  console: MasterConsole,
  nowMs: number,
) {
  const memory = mib(console.state.applications.get(id)?.spec.executorMemoryBytes ?? 0);
  return {
    ...{ id, starttime: submittedAt, name, cores, user: '', submitdate: javaDate(submittedAt), state },
    ...{ memoryperexecutor: memory, memoryperslave: memory, resourcesperexecutor: [], resourcesperslave: [] },
    duration: (endedAt ?? nowMs) - submittedAt,
  };
}

function driverJson(driver: DriverStatus, console: MasterConsole) {
  const { id, submittedAt, cores, memoryBytes, workerId } = driver;
  const spec = console.state.drivers.get(id)?.spec;
  return {
    ...{
      id,
      starttime: String(submittedAt),
      state: driverState(driver),
      cores,
      memory: mib(memoryBytes),
      resources: {},
    },
    ...{ submitdate: javaDate(submittedAt), worker: workerId ?? 'None', mainclass: spec?.mainExport ?? spec?.entry },
  };
}

/** Workers have no pages of their own, so `webUrl`, the master's, stands for theirs. */
export function masterJson(master: MasterBackend, webUrl: string, nowMs: number): object {
  const status = master.isLeading ? master.console.status() : { workers: [], drivers: [], applications: [] };
  const workers = status.workers.map((worker) => workerJson(worker, master.console, webUrl, nowMs));
  const alive = workers.filter(({ state }) => state === 'ALIVE');
  const total = (field: 'cores' | 'coresused' | 'memory' | 'memoryused'): number =>
    alive.reduce((sum, worker) => sum + worker[field], 0);
  const are =
    (ended: boolean) =>
    ({ endedAt }: { endedAt?: number | undefined }) =>
      (endedAt !== undefined) === ended;
  const apps = (ended: boolean) =>
    status.applications.filter(are(ended)).map((app) => applicationJson(app, master.console, nowMs));
  const drivers = (ended: boolean) =>
    status.drivers.filter(are(ended)).map((driver) => driverJson(driver, master.console));
  return {
    ...{ url: master.url, workers, aliveworkers: alive.length },
    ...{
      cores: total('cores'),
      coresused: total('coresused'),
      memory: total('memory'),
      memoryused: total('memoryused'),
    },
    ...{ resources: [], resourcesused: [] },
    ...{
      activeapps: apps(false),
      completedapps: apps(true),
      activedrivers: drivers(false),
      completeddrivers: drivers(true),
    },
    status: master.isLeading ? 'ALIVE' : 'STANDBY',
  };
}
