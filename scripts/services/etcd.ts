import { join } from 'node:path';
import { debianProgram } from './debian.js';
import { freePort, type RunningService, type Service, startServer } from './service.js';

const locate = () => debianProgram('etcd', 'etcd-server');

/** A cluster of one member, with etcd's default timings. */
async function start(folder: string): Promise<RunningService> {
  const { path, env } = await locate();
  const [address, peer] = [`http://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  const flags = {
    'data-dir': join(folder, 'data'),
    'listen-client-urls': address,
    'advertise-client-urls': address,
    'listen-peer-urls': peer,
    'initial-advertise-peer-urls': peer,
    'initial-cluster': `default=${peer}`,
  };
  return startServer({
    address,
    command: path,
    args: Object.entries(flags).map(([name, value]) => `--${name}=${value}`),
    options: { env },
    logFile: join(folder, 'etcd.log'),
    isReady: async () => (await (await fetch(`${address}/health`)).text()).includes('"true"'),
  });
}

export const etcd = { install: async () => void (await locate()), start } satisfies Service;
