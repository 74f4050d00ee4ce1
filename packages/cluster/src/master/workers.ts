// Workers coming and going, and the squaring of what they hold with what the master has on record.
import type { HeldProcess, WorkerRegistration, WorkerSpec } from '@millrace/common/generated/cluster';
import { adopt } from './adoption.js';
import { executorGone } from './applications.js';
import { attemptGone, sendAttempt } from './drivers.js';
import { tellWorker } from './processes.js';
import {
  type AttemptRecord,
  type Departure,
  type DriverRecord,
  type ExecutorRecord,
  forgetOldest,
  type Peer,
  type ProcessRecord,
  type Step,
  type WorkerRecord,
} from './state.js';

const RETAINED_WORKERS = 100;

export function processGone(step: Step, worker: WorkerRecord, process: ProcessRecord, departure: Departure): void {
  worker.processes.delete(process.id);
  if (process.role.kind === 'executor') executorGone(step, process as ExecutorRecord, departure);
  else attemptGone(step, process as AttemptRecord, departure);
}

export function loseWorker(step: Step, worker: WorkerRecord, because: string): void {
  const { id } = worker.spec;
  if (worker.peer !== undefined) step.emit({ kind: 'close', peer: worker.peer });
  worker.peer = undefined;
  worker.lostBecause = because;
  step.emit({ kind: 'log', level: 'warn', message: `Worker ${id} is lost: ${because}.` });
  for (const process of [...worker.processes.values()]) {
    processGone(step, worker, process, { reason: `its worker ${id} was lost (${because})`, withWorker: true });
  }
  forgetOldest(step.state.workers, (other) => other.lostBecause, RETAINED_WORKERS);
}

/** Gives the worker its link. It keeps its processes, unless it had been given up. */
export function seatWorker(step: Step, peer: Peer, spec: WorkerSpec): WorkerRecord {
  const { workers } = step.state;
  for (const other of [...workers.values()]) {
    const replaced = other.spec.address === spec.address && other.spec.id !== spec.id;
    if (replaced && other.lostBecause === undefined) loseWorker(step, other, 'another worker has its address');
  }
  const earlier = workers.get(spec.id);
  if (earlier?.peer !== undefined) step.emit({ kind: 'close', peer: earlier.peer });
  const worker: WorkerRecord = { spec, peer, processes: earlier?.processes ?? new Map(), silentTicks: 0 };
  workers.set(spec.id, worker);
  return worker;
}

/** Makes up for every message that either side has missed. Its kills reach the worker before any new launch does. */
export function reconcile(step: Step, worker: WorkerRecord, { clusterId, processes }: WorkerRegistration): void {
  const held = new Map(processes.map((process) => [process.launch?.processId ?? '', process]));
  for (const process of [...worker.processes.values()]) if (!held.has(process.id)) neverArrived(step, worker, process);
  for (const [id, report] of held) {
    // What this cluster has launched and has no live record of, it has written off.
    if (!worker.processes.has(id) && clusterId !== step.state.clusterId) adopt(step, worker, report);
    const process = worker.processes.get(id);
    if (process) catchUp(step, worker, process, report);
    else if (!report.exit) tellWorker(step, worker.spec.id, { $case: 'kill', value: id });
    if (report.exit) tellWorker(step, worker.spec.id, { $case: 'forget', value: id });
  }
}

/** A worker forgets a process only once its exit is on record, so one that it does not list has never run. */
function neverArrived(step: Step, worker: WorkerRecord, process: ProcessRecord): void {
  const driver = process.role.kind === 'driver' ? step.state.drivers.get(process.role.driverId) : undefined;
  // It can have started all the same, if a master with other records has had the worker meanwhile.
  if (driver?.request === 'NONE' && !process.started && process.killedBecause === undefined) {
    sendAttempt(step, driver, process as AttemptRecord);
  } else {
    processGone(step, worker, process, { reason: 'its worker came back without it', withWorker: true });
  }
}

const mustDrain = (driver: DriverRecord | undefined): boolean =>
  driver?.request === 'STOP' || driver?.upgrade?.phase === 'DRAINING';

function catchUp(step: Step, worker: WorkerRecord, process: ProcessRecord, { pid, exit }: HeldProcess): void {
  const { id, role, workerId } = process;
  if (pid !== undefined) process.started ??= { pid, at: step.now };
  if (exit) processGone(step, worker, process, exit);
  else if (process.killedBecause !== undefined) tellWorker(step, workerId, { $case: 'kill', value: id });
  else if (role.kind === 'driver' && mustDrain(step.state.drivers.get(role.driverId))) {
    tellWorker(step, workerId, { $case: 'terminate', value: id });
  }
}
