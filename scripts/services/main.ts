// npm run services -- install|start|stop [NAME...]
// Each started service has a keeper process, found by its socket: a stored process id might be another's by now.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { homedir, tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { azurite } from './azurite.js';
import { etcd } from './etcd.js';
import { hdfs } from './hdfs.js';
import { kafka } from './kafka.js';
import { mosquitto } from './mosquitto.js';
import { postgres } from './postgres.js';
import { prometheus } from './prometheus.js';
import { s3 } from './s3.js';
import type { Service } from './service.js';

const SERVICES: Record<string, Service> = {
  azurite,
  etcd,
  hdfs,
  kafka,
  mosquitto,
  postgres,
  prometheus,
  s3,
};

const SOCKETS = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace', 'services');
const socketOf = (name: string): string => join(SOCKETS, `${name}.sock`);

/** The keeper's answer, or undefined if there is no keeper. */
function ask(name: string, request: 'address' | 'stop'): Promise<string | undefined> {
  return text(connect(socketOf(name)).end(request)).catch(() => undefined);
}

async function keep(name: string, service: Service): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), `millrace-${name}-`));
  const removeFolder = () => rm(folder, { recursive: true, force: true, maxRetries: 5 });
  const running = await service.start(folder).catch(async (error) => {
    await removeFolder();
    throw error;
  });
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', () => {});
    socket.once('data', async (request) => {
      if (String(request) === 'stop') await stop();
      socket.end(running.address);
    });
  });
  async function stop(): Promise<void> {
    await running.stop();
    await removeFolder();
    server.close();
  }
  process.once('SIGTERM', stop);
  await mkdir(SOCKETS, { recursive: true, mode: 0o700 });
  await rm(socketOf(name), { force: true });
  await once(server.listen(socketOf(name)), 'listening');
}

async function startKeeper(name: string): Promise<string | undefined> {
  const keeper = fork(fileURLToPath(import.meta.url), ['keep', name], { detached: true, stdio: 'ignore' });
  const [failure] = await Promise.race([once(keeper, 'message'), once(keeper, 'exit').then(() => ['It ended.'])]);
  if (failure) throw new Error(`${name} did not start. ${failure}`);
  keeper.disconnect();
  keeper.unref();
  return ask(name, 'address');
}

const COMMANDS: Record<string, (name: string, service: Service) => Promise<string | undefined>> = {
  install: (_, service) => service.install().then(() => 'installed'),
  start: async (name, service) => (await ask(name, 'address')) ?? service.install().then(() => startKeeper(name)),
  stop: async (name) => ((await ask(name, 'stop')) === undefined ? 'not running' : 'stopped, and its data removed'),
};

const [commandName = '', ...given] = process.argv.slice(2);
const command = new Map(Object.entries(COMMANDS)).get(commandName);
const chosen = Object.entries(SERVICES).filter(([name]) => given.length === 0 || given.includes(name));
try {
  if (commandName === 'keep' && process.send && chosen[0]) {
    await keep(...chosen[0]);
    process.send('');
  } else if (command && given.every((name) => Object.hasOwn(SERVICES, name))) {
    for (const [name, service] of chosen) console.log(`${name.padEnd(10)} ${await command(name, service)}`);
  } else {
    throw new Error(`Usage: npm run services -- install|start|stop [${Object.keys(SERVICES).join('|')}]...`);
  }
} catch (error) {
  const message = error instanceof Error ? error.message : String(error);
  if (commandName === 'keep') process.send?.(message);
  console.error(message);
  process.exitCode = 1;
}
