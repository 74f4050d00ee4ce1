import {
  type Config,
  createLogger,
  currentSubmission,
  deferred,
  formatSize,
  fromErrorInfo,
  type MasterUrl,
  MillraceError,
  unreachable,
  VERSION,
} from '@millrace/common';
import type { ApplicationSpec, Grant, ToApplication } from '@millrace/common/generated/cluster';
import { uploadProgram } from '../artifacts/transfer.js';
import { connectToMaster, type MasterClient } from './connect.js';
import { type LocalCluster, startLocalCluster } from './local-cluster.js';
import { afterListeningFor } from './patience.js';

const REGISTER_TIMEOUT_MS = 10_000;
const FINISH_TIMEOUT_MS = 2000;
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
  onExecutorLost(executorId: string, reason: string): void;
  /** The application was killed, its executors keep failing, or the master is gone. `close` is still due. */
  onEnded(error: MillraceError): void;
}

/** A driver's standing with the master. */
export interface Application {
  readonly id: string;
  /** Has the executor killed and replaced. */
  dropExecutor(executorId: string, reason: string): void;
  /** Lets the process exit although the application runs. Its executors, and a local cluster, go with the process. */
  unref(): void;
  ref(): void;
  close(): Promise<void>;
}

/** Uploads the program and registers it. The master frees all that it granted when this process closes or dies. */
export async function startApplication(options: ApplicationOptions, events: ApplicationEvents): Promise<Application> {
  const { config, master, driverAddress } = options;
  const submission = currentSubmission();
  if (master.kind === 'cluster' && !submission) {
    throw new MillraceError('NOT_SUBMITTED', 'A program runs on a cluster only when it has been submitted.', {
      hint: "Start it with 'millrace submit --master URL FILE', which bundles its code for the executors.",
    });
  }
  const needs = executorNeeds(config, master);
  let own: LocalCluster | undefined;
  let client: MasterClient | undefined;
  const release = async (): Promise<void> => {
    client?.close();
    await own?.close();
  };
  try {
    if (master.kind === 'local-cluster') own = await startLocalCluster(master, config);
    client = await connectToMaster(master.kind === 'cluster' ? master.addresses : own ? [own.address] : []);
    // The submission's master holds its uploads and knows its driver. A local cluster does neither.
    const { uploaded, driverId } = own ? {} : (submission ?? {});
    const program = uploaded ?? (submission && (await uploadProgram(client.call, submission.program)));
    const identity = { version: VERSION, name: config.get('app.name') ?? 'app', driverPid: process.pid };
    const spec = { ...identity, ...needs, program, conf: { ...config.entries }, driverAddress, driverId };
    return await register(client, spec, events, release);
  } catch (error) {
    await release();
    throw error;
  }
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

async function register(
  client: MasterClient,
  spec: ApplicationSpec,
  events: ApplicationEvents,
  release: () => Promise<void>,
): Promise<Application> {
  const link = client.call.attachApplication();
  const [accepted, disconnected] = [deferred<string>(), deferred()];
  const grants = grantWatcher(events);
  let phase: 'registering' | 'running' | 'over' = 'registering';
  const end = (error?: MillraceError): void => {
    const was = phase;
    phase = 'over';
    grants.stop();
    if (was === 'registering') accepted.reject(error);
    else if (was === 'running' && error) events.onEnded(error);
  };
  const lost = (how: string): void => end(new MillraceError('MASTER_LOST', `The master at ${client.address} ${how}.`));
  const onMessage = ({ message }: ToApplication): void => {
    if (phase === 'over' || !message) return;
    if (message.$case === 'accepted') {
      phase = 'running';
      accepted.resolve(message.value);
    } else if (message.$case === 'grant') grants.update(message.value);
    else if (message.$case === 'lost') events.onExecutorLost(message.value.executorId, message.value.reason);
    else if (message.$case === 'ended') end(fromErrorInfo(message.value) as MillraceError);
    else unreachable(message);
  };
  link.listen({
    onMessage,
    onClose() {
      disconnected.resolve();
      lost('is gone');
    },
  });
  link.send({ message: { $case: 'register', value: spec } });
  const id = await accepted.promise.finally(afterListeningFor(REGISTER_TIMEOUT_MS, () => lost('does not answer')));

  const finish = async (): Promise<void> => {
    end();
    link.send({ message: { $case: 'finish', value: {} } });
    const patience = setTimeout(disconnected.resolve, FINISH_TIMEOUT_MS);
    await disconnected.promise;
    clearTimeout(patience);
    await release();
  };
  let closing: Promise<void> | undefined;
  return {
    id,
    dropExecutor: (executorId, reason) => link.send({ message: { $case: 'drop', value: { executorId, reason } } }),
    ref: () => client.ref(),
    unref: () => client.unref(),
    close: () => (closing ??= finish()),
  };
}
