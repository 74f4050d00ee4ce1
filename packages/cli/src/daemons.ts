// `millrace master` and `millrace worker`.

import { availableParallelism, totalmem } from 'node:os';
import { resolve } from 'node:path';
import { startMaster, Worker } from '@millrace/cluster';
import {
  type Config,
  createLogger,
  createTempFolder,
  formatClusterUrl,
  integer,
  type Logger,
  MIB,
  parseSize,
} from '@millrace/common';
import { MasterBackend, masterSite, workerSite } from '@millrace/dashboard';
import { clusterAddresses } from './controls.js';
import { fail } from './fail.js';
import { loadConfig, type SettingsFlags } from './settings.js';
import { openSite } from './web.js';

const GIB = 1024 * MIB;
const parsePort = integer(0, 65_535);
const parseCores = integer(1, 65_535);

interface DaemonFlags extends SettingsFlags {
  readonly host: string;
  readonly advertiseHost?: string;
  readonly port: string;
  readonly webuiPort?: string;
}

interface WorkerFlags extends DaemonFlags {
  readonly cores?: string;
  readonly memory?: string;
  readonly workDir?: string;
}

async function prepare(
  name: string,
  flags: DaemonFlags,
): Promise<{ host: string; advertiseHost: string | undefined; port: number; config: Config; log: Logger }> {
  const config = await loadConfig(flags);
  const log = createLogger(name);
  for (const warning of config.warnings()) log.warn(warning);
  return { host: flags.host, advertiseHost: flags.advertiseHost, port: parsePort(flags.port, '--port'), config, log };
}

/** The first SIGTERM lets a worker drain. Ctrl-C, and any later signal, does not wait. */
function closeOnSignal(daemon: { drain?(): Promise<void>; close(): Promise<void> }): void {
  let isClosing = false;
  const close = (): void => {
    if (!isClosing) daemon.close().then(() => process.exit(0), fail);
    isClosing = true;
  };
  process.once('SIGINT', close).once('SIGTERM', async () => {
    process.once('SIGTERM', close);
    await daemon.drain?.();
    close();
  });
}

export async function runMaster(
  flags: DaemonFlags & { readonly recoveryDir?: string; readonly etcd?: string },
): Promise<void> {
  const options = await prepare('master', flags);
  const dir = flags.recoveryDir ?? createTempFolder('master').path;
  const backend = new MasterBackend();
  const site = masterSite({
    master: backend,
    submit: async (request) => (await import('./submit/over-http.js')).submitOverHttp(backend.url, request),
  });
  const webUrl = await openSite('master', site, { ...options, webuiPort: flags.webuiPort });
  const master = await startMaster({
    ...options,
    observer: backend,
    dir,
    etcd: flags.etcd,
    recoverable: flags.recoveryDir !== undefined,
  });
  closeOnSignal(master);
  backend.url = formatClusterUrl([master.address]);
  console.log(`Master listening at ${backend.url}${webUrl ? `\nDashboard at ${webUrl}` : ''}`);
  await master.failed;
}

/** All but a gibibyte, of the machine or of the container. */
function spareMemoryBytes(): number {
  return Math.max(GIB, Math.min(totalmem(), process.constrainedMemory() || Number.POSITIVE_INFINITY) - GIB);
}

export async function runWorker(masterUrl: string, flags: WorkerFlags): Promise<void> {
  const masters = clusterAddresses(masterUrl);
  const options = await prepare('worker', flags);
  const worker = await Worker.start({
    ...options,
    masters,
    cores: flags.cores === undefined ? availableParallelism() : parseCores(flags.cores, '--cores'),
    memoryBytes: flags.memory === undefined ? spareMemoryBytes() : parseSize(flags.memory, '--memory'),
    workDir: flags.workDir === undefined ? createTempFolder('worker').path : resolve(flags.workDir),
    embedded: false,
  });
  closeOnSignal(worker);
  const webUrl = await openSite(
    'worker',
    workerSite(() => worker.facts),
    { ...options, webuiPort: flags.webuiPort },
  );
  await worker.registered;
  console.log(`Worker ${worker.id} at ${worker.address} joined ${formatClusterUrl(masters)}`);
  if (webUrl) console.log(`Health and metrics at ${webUrl}`);
  await worker.refused;
}
