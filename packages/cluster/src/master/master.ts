import { isDeepStrictEqual } from 'node:util';
import { type Config, errorCode, errorMessage, type Logger, MillraceError, required, VERSION } from '@millrace/common';
import {
  type DriverStatus,
  type LogChunk,
  type LogRequest,
  MasterDefinition,
  WorkerDefinition,
} from '@millrace/common/generated/cluster';
import { type Handlers, RpcClient, RpcServer } from '@millrace/rpc';
import { ArtifactStore } from '../artifacts/store.js';
import { artifactHandlers } from '../artifacts/transfer.js';
import { refuseDriver } from './admission.js';
import { MasterShell } from './shell.js';
import { clusterStatus, driverStatus, findJob, logOwner, unknownId } from './status.js';

export interface MasterOptions {
  readonly host: string;
  readonly port: number;
  readonly config: Config;
  /** Where uploads are kept. */
  readonly artifactsDir: string;
  readonly log: Logger;
}

export interface Master {
  /** `host:port`. */
  readonly address: string;
  /** Lets the process exit although the master runs. */
  unref(): void;
  close(): Promise<void>;
}

export async function startMaster({ host, port, config, artifactsDir, log }: MasterOptions): Promise<Master> {
  const shell = new MasterShell(config.get('worker.timeout'), log);
  const server = new RpcServer().serve(MasterDefinition, {
    attachWorker: (link) => shell.attachWorker(link),
    attachApplication: (link) => shell.attachApplication(link),
    ...commandHandlers(shell),
    ...artifactHandlers(new ArtifactStore(artifactsDir), config.get('deploy.maxUploadSize')),
  });
  const close = (): Promise<void> => {
    shell.close();
    return server.close();
  };
  try {
    return { address: await server.listen(host, port), unref: () => server.unref(), close };
  } catch (error) {
    await close();
    throw error;
  }
}

type Commands = Pick<Handlers<MasterDefinition>, 'submitDriver' | 'watchDriver' | 'kill' | 'getStatus' | 'readLog'>;

function commandHandlers(shell: MasterShell): Commands {
  const { state } = shell;
  return {
    submitDriver(spec) {
      const error = refuseDriver(spec, VERSION);
      if (error) throw error;
      const driverId = shell.newId('driver');
      shell.dispatch({ kind: 'submit', driverId, spec });
      return driverStatus(state, required(state.drivers.get(driverId), driverId));
    },
    async *watchDriver({ id }, cancelled) {
      const driver = state.drivers.get(id);
      if (!driver) throw unknownId(id);
      let last: DriverStatus | undefined;
      while (last?.endedAt === undefined) {
        last = await shell.until(() => {
          const status = driverStatus(state, driver);
          return isDeepStrictEqual(status, last) ? undefined : status;
        }, cancelled);
        yield last;
      }
    },
    async kill({ id }) {
      const { driver, applications } = findJob(state, id);
      if ((state.applications.get(id) ?? driver)?.ended) return { alreadyEnded: true };
      shell.dispatch({ kind: 'kill', id });
      const processes = [driver?.process, ...applications.flatMap((app) => [...app.executors.values()])];
      await shell.until(() => processes.every((process) => !process || process.ended) || undefined);
      return { alreadyEnded: false };
    },
    getStatus: ({ id }) => clusterStatus(state, id),
    readLog: (request, cancelled) => relayLog(shell, request, cancelled),
  };
}

/** Logs stay on the workers, and go through the master so that a client needs to reach nothing else. */
async function* relayLog(shell: MasterShell, request: LogRequest, signal: AbortSignal): AsyncIterable<LogChunk> {
  const { id, follow } = request;
  const job = findJob(shell.state, id);
  if (follow) {
    await shell.until(() => {
      const process = logOwner(job, request);
      return process?.started ?? process?.ended ?? job.driver?.ended;
    }, signal);
  }
  const process = logOwner(job, request);
  if (!process?.started) return;
  const gone = (detail: string): MillraceError =>
    new MillraceError('LOG_UNAVAILABLE', `The log of ${id} is on ${process.workerId}, which is gone. ${detail}`.trim());
  const worker = shell.state.workers.get(process.workerId);
  if (!worker || worker.lostBecause) throw gone('');
  const client = new RpcClient(WorkerDefinition, worker.spec.address);
  // A frozen worker would leave the call open for good.
  const done = new AbortController();
  shell
    .until(() => worker.lostBecause, done.signal)
    .then(
      () => client.close(),
      () => {},
    );
  try {
    yield* client.call.readLog({ processId: process.id, follow }, { signal });
  } catch (error) {
    throw errorCode(error) === 'UNREACHABLE' ? gone(errorMessage(error)) : error;
  } finally {
    done.abort();
    client.close();
  }
}
