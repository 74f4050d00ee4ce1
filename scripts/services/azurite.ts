import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { cachedTool } from './cache.js';
import { freePort, type Service, startServer } from './service.js';

/** The last that runs on Node 20. */
const VERSION = '3.35.0';
const ACCOUNT = 'local';
const locate = () =>
  cachedTool(`azurite-${VERSION}`, [
    ['npm', 'install', '--prefix', '.', '--ignore-scripts', '--no-audit', '--no-fund', `azurite@${VERSION}`],
  ]);

/** Azurite, with the container `millrace`. Its address is a connection string. It keeps blobs in memory. */
export const azurite: Service = {
  install: async () => void (await locate()),

  async start(folder) {
    const main = join(await locate(), 'node_modules/azurite/dist/src/blob/main.js');
    const { ContainerClient } = await import('@azure/storage-blob');
    const [port, key] = [String(await freePort()), randomBytes(32).toString('base64')];
    const address = `DefaultEndpointsProtocol=http;AccountName=${ACCOUNT};AccountKey=${key};BlobEndpoint=http://127.0.0.1:${port}/${ACCOUNT}`;
    const container = new ContainerClient(address, 'millrace', { retryOptions: { maxTries: 1 } });
    const flags = ['--disableTelemetry', '--inMemoryPersistence', '--skipApiVersionCheck', '--silent'];
    return startServer({
      address,
      command: process.execPath,
      args: [main, '--blobHost', '127.0.0.1', '--blobPort', port, ...flags],
      options: { cwd: folder, env: { ...process.env, AZURITE_ACCOUNTS: `${ACCOUNT}:${key}` } },
      logFile: join(folder, 'azurite.log'),
      isReady: () => container.createIfNotExists().then(() => true),
    });
  },
};
