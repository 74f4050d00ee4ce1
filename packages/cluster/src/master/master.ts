import type { Config, Logger } from '@millrace/common';
import { MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcServer } from '@millrace/rpc';
import { artifactHandlers } from '../artifacts/transfer.js';
import { sweepPeriodically } from '../cleanup.js';
import type { MasterObserver } from './console.js';
import { Office } from './office.js';
import { leadAlone, standForElection } from './tenure.js';

export interface MasterOptions {
  readonly host: string;
  readonly advertiseHost?: string | undefined;
  readonly port: number;
  readonly config: Config;
  /** Holds the uploads. */
  readonly dir: string;
  /** The folder outlasts the master, and holds its records too. */
  readonly recoverable: boolean;
  /** The members of an etcd cluster, which then elects the leader and holds the records. */
  readonly etcd?: string | undefined;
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

export async function startMaster(options: MasterOptions): Promise<Master> {
  const { host, advertiseHost, port, config, etcd, log, observer } = options;
  const server = new RpcServer();
  try {
    // First, so that a master that finds its port taken does not fence the one that holds it.
    const address = await server.listen(host, port, advertiseHost);
    const office = new Office(
      { workerTimeoutMs: config.get('worker.timeout'), queues: config.get('deploy.queues'), log },
      observer,
    );
    const tenure = await (etcd === undefined
      ? leadAlone(office, options)
      : standForElection(office, address, etcd, options));
    const { artifacts } = tenure;
    server.serve(MasterDefinition, {
      ...office.handlers(),
      ...artifactHandlers(artifacts, config.get('deploy.maxUploadSize'), () => office.standing),
    });
    const stopSweeping = sweepPeriodically(config, log, async (beforeMs) => {
      const inUse = tenure.artifactsInUse();
      if (inUse) await artifacts.removeUnused(inUse, beforeMs);
    });
    const close = async (): Promise<void> => {
      stopSweeping();
      office.leave('it is shutting down');
      await Promise.all([server.close(), tenure.close()]);
    };
    return { address, failed: tenure.failed, unref: () => server.unref(), close };
  } catch (error) {
    await server.close();
    throw error;
  }
}
