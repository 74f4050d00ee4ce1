import { formatDuration, type MillraceError, required, toErrorInfo, unreachable } from '@millrace/common';
import type { ApplicationSpec, FromApplication, FromWorker, WorkerSpec } from '@millrace/common/generated/cluster';
import { refuseApplication, refuseWorker } from './admission.js';
import {
  announceGrant,
  DISCONNECTED,
  dropExecutor,
  endApplication,
  executorGone,
  killApplication,
  launchExecutor,
  tell,
} from './applications.js';
import { driverGone, killDriver, launchDriver } from './drivers.js';
import { offersOf, placeDriver, placeExecutors } from './placement.js';
import {
  type ApplicationRecord,
  type ClusterState,
  type Departure,
  type ExecutorRecord,
  forgetOldest,
  type MasterEffect,
  type MasterEvent,
  type Peer,
  type ProcessRecord,
  type Step,
  type WorkerRecord,
} from './state.js';

const TICKS_PER_TIMEOUT = 10;
const HEARTBEATS_PER_TIMEOUT = 4;
const RETAINED_WORKERS = 100;

export interface MachineOptions {
  readonly version: string;
  readonly workerTimeoutMs: number;
  newApplicationId(): string;
}

const refusal = (error: MillraceError) => ({ ...toErrorInfo(error), frames: [] });

/** The master's decisions. An event goes in and effects come out; it reads no clock and does no I/O. */
export class MasterMachine {
  /** For reading only. */
  readonly state: ClusterState = { workers: new Map(), drivers: new Map(), applications: new Map() };
  /** How often the shell must send `tick`. */
  readonly tickMs: number;
  readonly #options: MachineOptions;
  readonly #workersByPeer = new Map<Peer, WorkerRecord>();
  readonly #applicationsByPeer = new Map<Peer, ApplicationRecord>();

  constructor(options: MachineOptions) {
    this.#options = options;
    this.tickMs = options.workerTimeoutMs / TICKS_PER_TIMEOUT;
  }

  handle(event: MasterEvent, now: number): MasterEffect[] {
    const effects: MasterEffect[] = [];
    const emit = (effect: MasterEffect): void => {
      effects.push(effect);
      // What is still on its way from a closed link counts for nothing.
      if (effect.kind === 'close') {
        this.#workersByPeer.delete(effect.peer);
        this.#applicationsByPeer.delete(effect.peer);
      }
    };
    const step = { state: this.state, now, emit };
    if (this.#apply(step, event)) schedule(step);
    return effects;
  }

  /** Returns whether supply or demand may have changed. Heartbeats must stay cheap in a large cluster. */
  #apply(step: Step, event: MasterEvent): boolean {
    switch (event.kind) {
      case 'from-worker':
        return this.#fromWorker(step, event.peer, event.message);
      case 'from-application':
        this.#fromApplication(step, event.peer, event.message);
        return true;
      case 'disconnected': {
        const worker = this.#workersByPeer.get(event.peer);
        if (worker) loseWorker(step, worker, 'its connection dropped');
        const app = this.#applicationsByPeer.get(event.peer);
        if (app) endApplication(step, app, { state: 'FINISHED', reason: DISCONNECTED });
        return true;
      }
      case 'submit':
        this.state.drivers.set(event.driverId, { id: event.driverId, spec: event.spec, submittedAt: step.now });
        return true;
      case 'kill': {
        const app = this.state.applications.get(event.id);
        const driver = this.state.drivers.get(app && !app.ended ? (app.spec.driverId ?? '') : event.id);
        if (driver) killDriver(step, driver);
        for (const other of this.#applicationsByPeer.values()) {
          if (other === app || (driver && other.spec.driverId === driver.id)) killApplication(step, other);
        }
        return true;
      }
      case 'tick': {
        const silent = [...this.#workersByPeer.values()].filter((worker) => ++worker.silentTicks > TICKS_PER_TIMEOUT);
        const reason = `it was silent for ${formatDuration(this.#options.workerTimeoutMs)}`;
        for (const worker of silent) loseWorker(step, worker, reason);
        return silent.length > 0;
      }
      case 'back-off-over': {
        const app = this.state.applications.get(event.appId);
        if (app) app.backingOff = false;
        return true;
      }
      default:
        return unreachable(event);
    }
  }

  #fromWorker(step: Step, peer: Peer, message: FromWorker['message']): boolean {
    const worker = this.#workersByPeer.get(peer);
    if (!worker) return message?.$case === 'register' && this.#registerWorker(step, peer, message.value);
    worker.silentTicks = 0;
    if (message?.$case !== 'started' && message?.$case !== 'exited') return false;
    const process = worker.processes.get(message.value.processId);
    if (!process) return false;
    if (message.$case === 'started') process.started = { pid: message.value.pid, at: step.now };
    else processGone(step, worker, process, message.value);
    return message.$case === 'exited';
  }

  #registerWorker(step: Step, peer: Peer, spec: WorkerSpec): boolean {
    const error = refuseWorker(spec, this.#options.version);
    if (error) {
      step.emit({ kind: 'to-worker', peer, message: { $case: 'refused', value: refusal(error) } });
      step.emit({ kind: 'close', peer });
      return false;
    }
    const earlier = this.state.workers.get(spec.id);
    if (earlier && earlier.lostBecause === undefined) loseWorker(step, earlier, 'it registered again');
    const worker: WorkerRecord = { spec, peer, processes: new Map(), silentTicks: 0 };
    this.state.workers.set(spec.id, worker);
    this.#workersByPeer.set(peer, worker);
    const heartbeatIntervalMs = this.#options.workerTimeoutMs / HEARTBEATS_PER_TIMEOUT;
    step.emit({ kind: 'to-worker', peer, message: { $case: 'accepted', value: { heartbeatIntervalMs } } });
    // These were written off with the worker. The kills reach it before any new launch does.
    for (const id of spec.processIds) step.emit({ kind: 'to-worker', peer, message: { $case: 'kill', value: id } });
    step.emit({ kind: 'log', level: 'info', message: `Worker ${spec.id} joined with ${spec.cores} cores.` });
    return true;
  }

  #fromApplication(step: Step, peer: Peer, message: FromApplication['message']): void {
    const app = this.#applicationsByPeer.get(peer);
    if (!app) {
      if (message?.$case === 'register') this.#registerApplication(step, peer, message.value);
    } else if (message?.$case === 'drop') {
      dropExecutor(step, app, message.value);
    } else if (message?.$case === 'finish') {
      endApplication(step, app, { state: 'FINISHED', reason: 'its driver stopped it' });
    }
  }

  #registerApplication(step: Step, peer: Peer, spec: ApplicationSpec): void {
    const error = refuseApplication(spec, this.#options.version, this.state);
    if (error) {
      step.emit({ kind: 'to-application', peer, message: { $case: 'ended', value: refusal(error) } });
      step.emit({ kind: 'close', peer });
      return;
    }
    const app: ApplicationRecord = {
      id: this.#options.newApplicationId(),
      spec,
      peer,
      submittedAt: step.now,
      executors: new Map(),
      nextExecutor: 0,
      failedRounds: 0,
      backingOff: false,
    };
    this.state.applications.set(app.id, app);
    this.#applicationsByPeer.set(peer, app);
    tell(step, app, { $case: 'accepted', value: app.id });
    step.emit({ kind: 'log', level: 'info', message: `Application ${app.id} registered.` });
  }
}

function loseWorker(step: Step, worker: WorkerRecord, because: string): void {
  const { id } = worker.spec;
  worker.lostBecause = because;
  step.emit({ kind: 'close', peer: worker.peer });
  step.emit({ kind: 'log', level: 'warn', message: `Worker ${id} is lost: ${because}.` });
  for (const process of [...worker.processes.values()]) {
    processGone(step, worker, process, { reason: `its worker ${id} was lost (${because})`, withWorker: true });
  }
  forgetOldest(step.state.workers, (other) => other.lostBecause, RETAINED_WORKERS);
}

function processGone(step: Step, worker: WorkerRecord, process: ProcessRecord, departure: Departure): void {
  worker.processes.delete(process.id);
  const { role } = process;
  if (role.kind === 'executor') executorGone(step, process as ExecutorRecord, departure);
  else driverGone(step, required(step.state.drivers.get(role.driverId), role.driverId), departure);
}

/** Drivers go before executors, and each kind in order of arrival. One that does not fit holds no other back. */
function schedule(step: Step): void {
  const { state } = step;
  let offers = offersOf(state);
  for (const driver of state.drivers.values()) {
    const worker = driver.process || driver.ended ? undefined : placeDriver(offers, driver.spec);
    if (!worker) continue;
    launchDriver(step, driver, worker);
    offers = offersOf(state);
  }
  const running = [...state.applications.values()].filter((app) => !app.ended);
  for (const app of running) {
    const placed = app.backingOff ? [] : placeExecutors(offers, app);
    for (const offer of placed) launchExecutor(step, app, offer);
    if (placed.length > 0) offers = offersOf(state);
  }
  for (const app of running) announceGrant(step, app, offers);
}
