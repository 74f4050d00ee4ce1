// The life of an application and of its executors.
import { backoffMs, MillraceError, toErrorInfo } from '@millrace/common';
import type {
  ApplicationSpec,
  DriverExit,
  Ending,
  ExecutorLoss,
  ToApplication,
} from '@millrace/common/generated/cluster';
import { activeExecutors, grantedCores, type Offer } from './placement.js';
import { killProcess, launchProcess } from './processes.js';
import {
  type ApplicationRecord,
  type Departure,
  type ExecutorRecord,
  forgetOldest,
  pause,
  type Step,
} from './state.js';

/** An executor that ran this long did not die of starting, so its death begins a new count. */
export const STABLE_AFTER_MS = 5000;
/** The reason of an end that stands only until the master learns how the driver exited. */
export const DISCONNECTED = 'its driver went without a word';
const FIRST_BACKOFF_MS = 50;
const MAX_BACKOFF_MS = 5000;
const RETAINED_APPLICATIONS = 200;
const RETAINED_EXECUTORS = 50;

export function tell(step: Step, { peer }: ApplicationRecord, message: ToApplication['message']): void {
  if (peer !== undefined) step.emit({ kind: 'to-application', peer, message });
}

export function addApplication(step: Step, id: string, spec: ApplicationSpec): ApplicationRecord {
  const counts = { nextExecutor: 0, failedRounds: 0, silentTicks: 0 };
  const app: ApplicationRecord = { id, spec, submittedAt: step.now, executors: new Map(), stopping: false, ...counts };
  step.state.applications.set(id, app);
  return app;
}

export function addExecutor(
  app: ApplicationRecord,
  executorId: string,
  { worker, cores, memoryBytes }: Offer,
): ExecutorRecord {
  const executor: ExecutorRecord = {
    id: `${app.id}.${executorId}`,
    role: { kind: 'executor', appId: app.id, executorId, round: app.failedRounds },
    workerId: worker.spec.id,
    cores,
    memoryBytes,
  };
  app.executors.set(executorId, executor);
  return executor;
}

export function launchExecutor(step: Step, app: ApplicationRecord, offer: Offer): void {
  const executorId = String(app.nextExecutor++);
  const value = { appId: app.id, executorId, cores: offer.cores, spec: app.spec };
  launchProcess(step, addExecutor(app, executorId, offer), { $case: 'executor', value });
}

/** Tells the driver what it has and why it has no more, if either has changed. */
export function announceGrant(step: Step, app: ApplicationRecord, shortfall: string | undefined): void {
  const grant = { cores: grantedCores(app), shortfall };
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
  if (app.peer !== undefined) step.emit({ kind: 'close', peer: app.peer });
  app.peer = undefined;
  app.stopping = false;
  step.emit({ kind: 'log', level: 'info', message: `Application ${app.id} ended: ${reason}.` });
  forgetOldest(step.state.applications, (other) => other.ended, RETAINED_APPLICATIONS);
}

export function killApplication(step: Step, app: ApplicationRecord): void {
  const error = new MillraceError('APPLICATION_KILLED', `Application ${app.id} was killed.`);
  endApplication(step, app, { state: 'KILLED', reason: 'it was killed' }, error);
}

/** A driver may stop its application in good order and then fail, so its exit has the last word. */
export function settleApplication(step: Step, app: ApplicationRecord, ending: Ending, error?: MillraceError): void {
  const earlier = app.ended;
  endApplication(step, app, ending, error);
  app.stopping = false;
  const failedLate = earlier?.state === 'FINISHED' && ending.state === 'FAILED';
  if (!earlier || failedLate || earlier.reason === DISCONNECTED) app.ended = ending;
}

export function clientExited(step: Step, { appIds, exitCode, error }: DriverExit): void {
  const reason = `its driver exited with code ${exitCode}${error ? ` (${error.message.split('\n', 1)[0]})` : ''}`;
  const ending: Ending = { state: exitCode === 0 ? 'FINISHED' : 'FAILED', at: step.now, reason, exitCode, error };
  for (const id of appIds) {
    const app = step.state.applications.get(id);
    if (app) settleApplication(step, app, ending);
  }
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
  const { killedBecause, retiredBecause } = executor;
  const reason = retiredBecause ?? killedBecause ?? departure.reason;
  executor.ended = { state: app?.ended || retiredBecause ? 'FINISHED' : 'FAILED', at: step.now, reason };
  if (!app || app.ended) return;
  step.emit({ kind: 'log', level: 'warn', message: `Executor ${executorId} of ${appId} is lost: ${reason}.` });
  tell(step, app, { $case: 'lost', value: { executorId, reason } });
  if ((killedBecause ?? retiredBecause) === undefined && !departure.withWorker)
    countFailure(step, app, executor, reason);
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
  pause(step, app, afterMs, 'its executors keep failing, and the next starts after a pause');
}
