import {
  type Config,
  createLogger,
  currentSubmission,
  formatSize,
  type MasterUrl,
  MillraceError,
  VERSION,
} from '@millrace/common';
import type { ApplicationSpec, Grant, Program } from '@millrace/common/generated/cluster';
import type { Telemetry } from '@millrace/common/generated/telemetry';
import { uploadProgram } from '../artifacts/transfer.js';
import type { MasterClient } from './connect.js';
import { reportExitOf } from './exit-report.js';
import { startLocalCluster } from './local-cluster.js';
import { Membership } from './membership.js';

/** A shortfall that passes sooner, as when another application's executors are just leaving, is not worth a warning. */
const WARN_AFTER_MS = 500;

const log = createLogger('application');

export interface ApplicationOptions {
  readonly config: Config;
  /** Any but `local`. */
  readonly master: MasterUrl;
  /** `host:port`, for executors to connect to. */
  readonly driverAddress: string;
}

/** `onGrant` may be called before `startApplication` resolves. None is called after `close` or `onEnded`. */
export interface ApplicationEvents {
  /** The cores now granted to executors, on every change. */
  onGrant(totalCores: number): void;
  /** The executor is no longer part of the grant, and is to be let go in good order. */
  onRetire(executorId: string): void;
  onExecutorLost(executorId: string, reason: string): void;
  /** The application was killed, or its executors keep failing. `close` is still due. */
  onEnded(error: MillraceError): void;
}

/** A driver's standing with the master. */
export interface Application {
  readonly id: string;
  /** Says that an executor has attached, so that a master without records does not use its id again. */
  noteExecutor(executorId: string): void;
  /** Has the executor killed and replaced. */
  dropExecutor(executorId: string, reason: string): void;
  /** Sends the master what `take` gives, if there is a master. */
  report(take: () => Telemetry): void;
  /** Lets the process exit although the application runs. Its executors, and a local cluster, go with the process. */
  unref(): void;
  ref(): void;
  close(): Promise<void>;
}

/**
 * Uploads the program and registers it. The master frees all that it granted when this process closes or dies.
 * The application outlives its master, and joins the next one.
 */
export async function startApplication(options: ApplicationOptions, events: ApplicationEvents): Promise<Application> {
  const { config, master, driverAddress } = options;
  const submission = currentSubmission();
  if (master.kind === 'cluster' && !submission) {
    throw new MillraceError('NOT_SUBMITTED', 'A program runs on a cluster only when it has been submitted.', {
      hint: "Start it with 'millrace submit --master URL FILE', which bundles its code for the executors.",
    });
  }
  const needs = executorNeeds(config, master);
  const own = master.kind === 'local-cluster' ? await startLocalCluster(master, config) : undefined;
  const addresses = master.kind === 'cluster' ? master.addresses : own ? [own.address] : [];
  // The submission's master holds its uploads and knows its driver. A local cluster does neither.
  const { uploaded, driverId, driverAttempt } = own ? {} : (submission ?? {});
  let program: Program | undefined = uploaded;
  const prepare = async (call: MasterClient['call']): Promise<ApplicationSpec> => {
    if (submission && !uploaded) {
      // For each master, since one without records has no uploads either. The first upload defines the program.
      const sent = await uploadProgram(call, submission.program).catch((error) => program ?? Promise.reject(error));
      program ??= sent;
    }
    const identity = { version: VERSION, name: config.get('app.name') ?? 'app', driverPid: process.pid };
    const driver = {
      driverAddress,
      driverId,
      driverAttempt,
      stopTimeoutMs: config.get('streaming.gracefulStopTimeout'),
    };
    return { ...identity, ...needs, ...driver, program, conf: { ...config.entries } };
  };
  const grants = grantWatcher(events);
  const membership = new Membership({
    addresses,
    patient: driverId !== undefined,
    prepare,
    onGrant: grants.update,
    onRetire: events.onRetire,
    onExecutorLost: events.onExecutorLost,
    onEnded(error) {
      grants.stop();
      events.onEnded(error);
    },
  });
  const finish = async (): Promise<void> => {
    grants.stop();
    await membership.finish();
    await own?.close();
  };
  const id = await membership.accepted.catch((error: unknown) => finish().then(() => Promise.reject(error)));
  if (!own && driverId === undefined) reportExitOf({ id, addresses, isSettled: () => membership.isSettled });
  let closing: Promise<void> | undefined;
  return {
    id,
    noteExecutor: (executorId) => membership.noteExecutor(executorId),
    dropExecutor: (executorId, reason) => membership.drop(executorId, reason),
    report: (take) => membership.report(take),
    ref: () => membership.holdProcess(true),
    unref: () => membership.holdProcess(false),
    close: () => (closing ??= finish()),
  };
}

function executorNeeds(config: Config, master: MasterUrl) {
  const needs = {
    maxCores: config.get('cores.max'),
    executorCores: config.get('executor.cores'),
    executorMemoryBytes: config.get('executor.memory'),
    maxExecutorRetries: config.get('deploy.maxExecutorRetries'),
  };
  if (master.kind !== 'local-cluster') return needs;
  const { executorCores = 1 } = needs;
  if (!config.isSet('executor.memory')) {
    const perWorker = needs.executorCores === undefined ? 1 : Math.max(1, Math.floor(master.cores / executorCores));
    needs.executorMemoryBytes = Math.floor(master.memoryBytes / perWorker);
  }
  // No other worker will ever join, so waiting would be for good.
  if (executorCores > master.cores || needs.executorMemoryBytes > master.memoryBytes) {
    const needed = `${executorCores} of a worker's cores and ${formatSize(needs.executorMemoryBytes)}`;
    const offered = `${master.cores} and ${formatSize(master.memoryBytes)}`;
    throw new MillraceError('BAD_RESOURCES', `An executor needs ${needed}, and a local worker has ${offered}.`, {
      hint: 'Ask for smaller executors, or for larger workers in local-cluster[workers,cores,MB].',
    });
  }
  return needs;
}

/** Passes changes of the grant on, and warns of a shortfall that lasts. */
function grantWatcher(events: ApplicationEvents) {
  let granted = 0;
  let warning: NodeJS.Timeout | undefined;
  return {
    update({ cores, shortfall }: Grant): void {
      clearTimeout(warning);
      if (shortfall !== undefined) {
        const standing = cores === 0 ? 'is waiting' : 'runs with fewer cores than it asked for';
        warning = setTimeout(() => log.warn(`The application ${standing}: ${shortfall}.`), WARN_AFTER_MS).unref();
      }
      if (cores === granted) return;
      granted = cores;
      events.onGrant(cores);
    },
    stop: () => clearTimeout(warning),
  };
}
