import { join } from 'node:path';
import { type Config, createLogger, createTempFolder, type MasterUrl } from '@millrace/common';
import { type Master, startMaster } from '../master/master.js';
import { Worker } from '../worker/worker.js';

export interface LocalCluster {
  readonly address: string;
  close(): Promise<void>;
}

/** A real master and real workers inside this process, which they never keep alive. Executors are processes. */
export async function startLocalCluster(
  { workers: count, cores, memoryBytes }: Extract<MasterUrl, { kind: 'local-cluster' }>,
  config: Config,
): Promise<LocalCluster> {
  const folder = createTempFolder('cluster');
  // The driver reports all that matters to the user, who would otherwise read it twice.
  const { debug } = createLogger('local-cluster');
  const common = { host: '127.0.0.1', port: 0, config, log: { debug, info: debug, warn: debug, error: debug } };
  const workers: Worker[] = [];
  let master: Master | undefined;
  const close = async (): Promise<void> => {
    await Promise.all(workers.map((worker) => worker.close()));
    await master?.close();
    folder.remove();
  };
  try {
    master = await startMaster({ ...common, dir: join(folder.path, 'master'), recoverable: false });
    for (let index = 0; index < count; index++) {
      const workDir = join(folder.path, `worker-${index}`);
      workers.push(
        await Worker.start({ ...common, masters: [master.address], cores, memoryBytes, workDir, embedded: true }),
      );
    }
    // An application that came before the last worker would not be spread over all of them.
    await Promise.all(workers.map(({ registered }) => registered));
    master.unref();
    return { address: master.address, close };
  } catch (error) {
    await close();
    throw error;
  }
}
