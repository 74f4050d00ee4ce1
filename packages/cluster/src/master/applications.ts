// The life of an application and of its executors.
import { backoffMs, MillraceError, toErrorInfo } from '@millrace/common';
import type { ExecutorLoss, ToApplication } from '@millrace/common/generated/cluster';
import { activeExecutors, grantedCores, type Offer, shortfallOf } from './placement.js';
import { killProcess, launchProcess } from './processes.js';
import {
  type ApplicationRecord,
  type Departure,
  type Ending,
  type ExecutorRecord,
  forgetOldest,
  type Step,
} from './state.js';

/** An executor that ran this long did not die of starting, so its death begins a new count. */
export const STABLE_AFTER_MS = 5000;
export const DISCONNECTED = 'its driver disconnected';
const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 5000;
const RETAINED_APPLICATIONS = 200;
const RETAINED_EXECUTORS = 50;

export function tell(step: Step, app: ApplicationRecord, message: ToApplication['message']): void {
  step.emit({ kind: 'to-application', peer: app.peer, message });
}

export function launchExecutor(step: Step, app: ApplicationRecord, { worker, cores, memoryBytes }: Offer): void {
  const executorId = String(app.nextExecutor++);
  const executor: ExecutorRecord = {
    id: `${app.id}.${executorId}`,
    role: { kind: 'executor', appId: app.id, executorId, round: app.failedRounds },
    workerId: worker.spec.id,
    cores,
    memoryBytes,
  };
  app.executors.set(executorId, executor);
  launchProcess(step, executor, { $case: 'executor', value: { appId: app.id, executorId, cores, spec: app.spec } });
}

/** Tells the driver what it has and why it has no more, if either has changed. */
export function announceGrant(step: Step, app: ApplicationRecord, offers: readonly Offer[]): void {
  const grant = { cores: grantedCores(app), shortfall: shortfallOf(offers, app) };
  if (grant.cores === app.grant?.cores && grant.shortfall === app.grant.shortfall) return;
  app.grant = grant;
  tell(step, app, { $case: 'grant', value: grant });
}

/** Frees all that the application holds. `error` goes to a driver that did not ask for the end. */
export function endApplication(
  step: Step,
  app: ApplicationRecord,
  { state, reason }: Pick<Ending, 'state' | 'reason'>,
  error?: MillraceError,
): void {
  if (app.ended) return;
  app.ended = { state, reason, at: step.now };
  for (const executor of app.executors.values()) killProcess(step, executor, 'its application ended');
  if (error) tell(step, app, { $case: 'ended', value: { ...toErrorInfo(error), frames: [] } });
  step.emit({ kind: 'close', peer: app.peer });
  step.emit({ kind: 'log', level: 'info', message: `Application ${app.id} ended: ${reason}.` });
  forgetOldest(step.state.applications, (other) => other.ended, RETAINED_APPLICATIONS);
}

export function killApplication(step: Step, app: ApplicationRecord): void {
  const error = new MillraceError('APPLICATION_KILLED', `Application ${app.id} was killed.`);
  endApplication(step, app, { state: 'KILLED', reason: 'it was killed' }, error);
}

export function dropExecutor(step: Step, app: ApplicationRecord, { executorId, reason }: ExecutorLoss): void {
  const executor = app.executors.get(executorId);
  if (!executor || executor.ended || executor.killedBecause !== undefined) return;
  killProcess(step, executor, reason);
  countFailure(step, app, executor, reason);
}

export function executorGone(step: Step, executor: ExecutorRecord, departure: Departure): void {
  const { appId, executorId } = executor.role;
  const app = step.state.applications.get(appId);
  const reason = executor.killedBecause ?? departure.reason;
  executor.ended = { state: app?.ended ? 'FINISHED' : 'FAILED', at: step.now, reason };
  if (!app || app.ended) return;
  step.emit({ kind: 'log', level: 'warn', message: `Executor ${executorId} of ${appId} is lost: ${reason}.` });
  tell(step, app, { $case: 'lost', value: { executorId, reason } });
  if (executor.killedBecause === undefined && !departure.withWorker) countFailure(step, app, executor, reason);
  forgetOldest(app.executors, (other) => other.ended, RETAINED_EXECUTORS);
}

function countFailure(step: Step, app: ApplicationRecord, executor: ExecutorRecord, reason: string): void {
  const isStable = ({ started }: ExecutorRecord): boolean => !!started && step.now - started.at >= STABLE_AFTER_MS;
  app.failedRounds = isStable(executor) ? 1 : Math.max(app.failedRounds, executor.role.round + 1);
  // One bad worker must not end an application that runs well on the others.
  if (app.failedRounds > app.spec.maxExecutorRetries && !activeExecutors(app).some(isStable)) {
    const summary = `its executors failed ${app.failedRounds} times in a row. The last time: ${reason}`;
    const error = new MillraceError('EXECUTORS_FAILED', `Application ${app.id} ended because ${summary}.`, {
      hint: 'The setting deploy.maxExecutorRetries bounds the attempts.',
    });
    endApplication(step, app, { state: 'FAILED', reason: summary }, error);
    return;
  }
  const afterMs = backoffMs(app.failedRounds - 1, FIRST_BACKOFF_MS, MAX_BACKOFF_MS);
  if (afterMs === 0 || app.backingOff) return;
  app.backingOff = true;
  step.emit({ kind: 'wake', afterMs, event: { kind: 'back-off-over', appId: app.id } });
}
