import { randomUUID } from 'node:crypto';
import type { Config, Logger } from '@millrace/common';
import { MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcServer } from '@millrace/rpc';
import { ArtifactStore } from '../artifacts/store.js';
import { artifactHandlers } from '../artifacts/transfer.js';
import { sweepPeriodically } from '../cleanup.js';
import { MasterConsole, type MasterObserver } from './console.js';
import { MasterShell } from './shell.js';
import { artifactsInUse, emptyState } from './state.js';

export interface MasterOptions {
  readonly host: string;
  readonly advertiseHost?: string | undefined;
  readonly port: number;
  readonly config: Config;
  /** Holds the uploads. */
  readonly dir: string;
  /** The folder outlasts the master, and holds its records too. */
  readonly recoverable: boolean;
  readonly log: Logger;
  readonly observer?: MasterObserver;
}

export interface Master {
  /** `host:port`. */
  readonly address: string;
  /** Rejects if the master can no longer keep its records. It has then stopped acting. */
  readonly failed: Promise<never>;
  /** Lets the process exit although the master runs. */
  unref(): void;
  close(): Promise<void>;
}

export async function startMaster({
  host,
  advertiseHost,
  port,
  config,
  dir,
  recoverable,
  log,
  observer,
}: MasterOptions): Promise<Master> {
  const server = new RpcServer();
  try {
    // First, so that a master that finds its port taken does not fence the one that holds it.
    const address = await server.listen(host, port, advertiseHost);
    const { state, records, artifacts } = recoverable
      ? await (await import('./recovery-dir.js')).openRecoveryDir(dir)
      : { state: emptyState(randomUUID()), records: undefined, artifacts: new ArtifactStore(dir) };
    const shell = new MasterShell({
      workerTimeoutMs: config.get('worker.timeout'),
      queues: config.get('deploy.queues'),
      state,
      records,
      log,
    });
    await shell.onceStored(undefined);
    const console = new MasterConsole(shell, observer);
    server.serve(MasterDefinition, {
      attachWorker: (link) => shell.attachWorker(link),
      attachApplication: (link) => shell.attachApplication(console.tap(link)),
      ...console.commands,
      ...artifactHandlers(artifacts, config.get('deploy.maxUploadSize')),
    });
    const stopSweeping = sweepPeriodically(config, log, (beforeMs) =>
      artifacts.removeUnused(artifactsInUse(state), beforeMs),
    );
    const close = async (): Promise<void> => {
      stopSweeping();
      shell.close();
      await Promise.all([server.close(), records?.close()]);
    };
    return { address, failed: shell.failed, unref: () => server.unref(), close };
  } catch (error) {
    await server.close();
    throw error;
  }
}
