import { formatDuration, type MillraceError, type Queues, toErrorInfo, unreachable } from '@millrace/common';
import type {
  ApplicationSpec,
  FromApplication,
  FromWorker,
  Resume,
  WorkerRegistration,
} from '@millrace/common/generated/cluster';
import { refuseApplication, refuseEnded, refuseQueue, refuseWorker } from './admission.js';
import { adoptApplication } from './adoption.js';
import { addApplication, clientExited, DISCONNECTED, dropExecutor, endApplication, tell } from './applications.js';
import { addDriver } from './drivers.js';
import { tellWorker } from './processes.js';
import { killJob, rearmStops, stopJob, stopOverdue } from './requests.js';
import { drainWorker, retirementOverdue } from './retirement.js';
import { schedule } from './schedule.js';
import type { ApplicationRecord, ClusterState, MasterEffect, MasterEvent, Peer, Step, WorkerRecord } from './state.js';
import { applicationProven, armUpgrade, beginUpgrade, upgradeOverdue } from './upgrades.js';
import { loseWorker, processGone, reconcile, seatWorker } from './workers.js';

const TICKS_PER_TIMEOUT = 10;
const HEARTBEATS_PER_TIMEOUT = 4;

export interface MachineOptions {
  readonly version: string;
  /** Set for an elected master. */
  readonly term?: number | undefined;
  readonly workerTimeoutMs: number;
  readonly queues: Queues;
  /** Empty, or as an earlier master left it. The machine takes it over. */
  readonly state: ClusterState;
  newApplicationId(): string;
}

const refusal = (error: MillraceError) => ({ ...toErrorInfo(error), frames: [] });

/** The master's decisions. An event goes in and effects come out; it reads no clock and does no I/O. */
export class MasterMachine {
  /** For reading only. */
  readonly state: ClusterState;
  /** How often the shell must send `tick`. */
  readonly tickMs: number;
  readonly #options: MachineOptions;
  readonly #workersByPeer = new Map<Peer, WorkerRecord>();
  readonly #applicationsByPeer = new Map<Peer, ApplicationRecord>();

  constructor(options: MachineOptions) {
    this.#options = options;
    this.state = options.state;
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
    if (this.#apply(step, event)) schedule(step, this.#options.queues);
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
        if (app) endApplication(step, app, { state: 'FAILED', reason: DISCONNECTED });
        return true;
      }
      case 'submit':
        addDriver(step, event.driverId, event.spec, step.now);
        return true;
      case 'replace':
        beginUpgrade(step, event.replacement);
        return true;
      case 'upgrade-overdue':
        upgradeOverdue(step, event);
        return true;
      case 'kill':
        killJob(step, event.id);
        return true;
      case 'stop':
        stopJob(step, event.id);
        return true;
      case 'stop-overdue':
        stopOverdue(step, event.id);
        return true;
      case 'retirement-overdue':
        retirementOverdue(step, event.workerId, event.id);
        return true;
      case 'exit-reported':
        clientExited(step, event.exit);
        return true;
      case 'started':
        rearmStops(step);
        for (const driver of this.state.drivers.values()) armUpgrade(step, driver);
        return this.#tick(step);
      case 'tick':
        return this.#tick(step);
      case 'probed':
        return probed(step, event.id, event.listening);
      case 'pause-over': {
        const job = this.state.drivers.get(event.id) ?? this.state.applications.get(event.id);
        if (job) job.pausedBecause = undefined;
        return true;
      }
      default:
        return unreachable(event);
    }
  }

  #tick(step: Step): boolean {
    let changed = false;
    for (const worker of [...this.state.workers.values()]) {
      if (worker.lostBecause !== undefined) continue;
      if (++worker.silentTicks > TICKS_PER_TIMEOUT) {
        loseWorker(step, worker, `it was silent for ${formatDuration(this.#options.workerTimeoutMs)}`);
        changed = true;
      } else if (worker.peer === undefined) {
        step.emit({ kind: 'probe', id: worker.spec.id, address: worker.spec.address });
      }
    }
    for (const app of [...this.state.applications.values()]) {
      if (app.ended || app.peer !== undefined) continue;
      if (++app.silentTicks > TICKS_PER_TIMEOUT) changed = probed(step, app.id, false);
      else step.emit({ kind: 'probe', id: app.id, address: app.spec.driverAddress });
    }
    return changed;
  }

  #fromWorker(step: Step, peer: Peer, message: FromWorker['message']): boolean {
    const worker = this.#workersByPeer.get(peer);
    if (!worker) return message?.$case === 'register' && this.#registerWorker(step, peer, message.value);
    worker.silentTicks = 0;
    switch (message?.$case) {
      case 'drain':
        drainWorker(step, worker);
        return true;
      case 'started': {
        const process = worker.processes.get(message.value.processId);
        if (process) process.started = { pid: message.value.pid, at: step.now };
        return false;
      }
      case 'exited': {
        const process = worker.processes.get(message.value.processId);
        if (process) processGone(step, worker, process, message.value);
        tellWorker(step, worker.spec.id, { $case: 'forget', value: message.value.processId });
        return true;
      }
      case 'heartbeat':
      case 'register':
      case undefined:
        return false;
      default:
        return unreachable(message);
    }
  }

  #registerWorker(step: Step, peer: Peer, registration: WorkerRegistration): boolean {
    const { spec } = registration;
    const error = spec && refuseWorker(spec, this.#options.version);
    if (error) step.emit({ kind: 'to-worker', peer, message: { $case: 'refused', value: refusal(error) } });
    if (error || !spec) {
      step.emit({ kind: 'close', peer });
      return false;
    }
    const worker = seatWorker(step, peer, spec);
    this.#workersByPeer.set(peer, worker);
    const heartbeatIntervalMs = this.#options.workerTimeoutMs / HEARTBEATS_PER_TIMEOUT;
    tellWorker(step, spec.id, {
      $case: 'accepted',
      value: { heartbeatIntervalMs, clusterId: this.state.clusterId, term: this.#options.term ?? 0 },
    });
    step.emit({ kind: 'log', level: 'info', message: `Worker ${spec.id} joined with ${spec.cores} cores.` });
    reconcile(step, worker, registration);
    return true;
  }

  #fromApplication(step: Step, peer: Peer, message: FromApplication['message']): void {
    const app = this.#applicationsByPeer.get(peer);
    if (!app) {
      if (message?.$case === 'register') this.#registerApplication(step, peer, message.value);
      if (message?.$case === 'resume' && message.value.spec) {
        this.#registerApplication(step, peer, message.value.spec, message.value);
      }
      return;
    }
    switch (message?.$case) {
      case 'drop':
        dropExecutor(step, app, message.value);
        break;
      case 'proven':
        applicationProven(step, app);
        break;
      case 'finish': {
        const exitFollows = app.stopping && message.value.exitFollows;
        endApplication(step, app, { state: 'FINISHED', reason: 'its driver stopped it' });
        app.stopping = exitFollows;
        break;
      }
      case 'register':
      case 'resume':
      case 'telemetry':
      case undefined:
        break;
      default:
        unreachable(message);
    }
  }

  #registerApplication(step: Step, peer: Peer, spec: ApplicationSpec, resume?: Resume): void {
    const known = resume ? this.state.applications.get(resume.appId) : unanswered(this.state, spec);
    const error =
      refuseApplication(spec, this.#options.version, this.state) ??
      refuseEnded(known) ??
      (resume ? undefined : refuseQueue(spec, this.#options.queues));
    if (error) {
      step.emit({ kind: 'to-application', peer, message: { $case: 'ended', value: refusal(error) } });
      step.emit({ kind: 'close', peer });
      return;
    }
    const app =
      known ??
      (resume
        ? adoptApplication(step, resume.appId, spec)
        : addApplication(step, this.#options.newApplicationId(), spec));
    if (app.peer !== undefined) step.emit({ kind: 'close', peer: app.peer });
    app.peer = peer;
    app.grant = undefined;
    app.nextExecutor = Math.max(app.nextExecutor, resume?.nextExecutor ?? 0);
    this.#applicationsByPeer.set(peer, app);
    tell(step, app, { $case: 'accepted', value: app.id });
    if (app.stopping) tell(step, app, { $case: 'stop', value: {} });
    step.emit({ kind: 'log', level: 'info', message: `Application ${app.id} ${resume ? 'is back' : 'registered'}.` });
  }
}

/** The application that an earlier master made for this very registration, and died before it could say so. */
function unanswered(state: ClusterState, { driverAddress, driverPid }: ApplicationSpec): ApplicationRecord | undefined {
  return [...state.applications.values()].find(
    ({ spec, peer, ended }) =>
      !ended && peer === undefined && spec.driverAddress === driverAddress && spec.driverPid === driverPid,
  );
}

/**
 * Workers and drivers listen for as long as they live, so a refused connection proves an end that silence would take
 * a timeout to suggest. A driver that listens may be too busy to come back, and is waited for. A worker never is.
 */
function probed(step: Step, id: string, listening: boolean): boolean {
  const worker = step.state.workers.get(id);
  if (worker && worker.peer === undefined && worker.lostBecause === undefined && !listening) {
    loseWorker(step, worker, 'it ended while the master was away');
  }
  const app = step.state.applications.get(id);
  if (app && app.peer === undefined) {
    if (listening) app.silentTicks = 0;
    else endApplication(step, app, { state: 'FAILED', reason: DISCONNECTED });
  }
  return !listening;
}
