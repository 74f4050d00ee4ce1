// What every outside service offers to tests and to `npm run services`, and the process handling that they share.
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

export interface RunningService {
  /** What a client connects to. It stays the same across restarts. */
  readonly address: string;
  /** SIGKILL by default. Resolves once the server has ended; at once for SIGSTOP and SIGCONT. */
  kill(signal?: NodeJS.Signals): Promise<void>;
  /** Starts it again on the same ports and data, killing it first if it runs. Resolves when it is ready. */
  restart(): Promise<void>;
  /** Ends it, and leaves its folder to the caller. */
  stop(): Promise<void>;
}

export interface Service<Running extends RunningService = RunningService> {
  /** Fetches what is missing. It is quick when nothing is, and starts nothing. */
  install(): Promise<void>;
  /** Starts on free loopback ports, with all its files in `folder`, which exists. Resolves when it is ready. */
  start(folder: string): Promise<Running>;
}

export interface ServerLaunch {
  readonly address: string;
  readonly command: string;
  readonly args: readonly string[];
  readonly options?: SpawnOptions;
  /** Takes the output of every run. */
  readonly logFile: string;
  /** Asked until it is true. A rejection counts as false. */
  isReady(): Promise<boolean>;
  /** What `stop` sends, SIGKILL by default. */
  readonly stopSignal?: NodeJS.Signals;
}

const READY_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 10_000;

/** Runs a server as a child, which is killed if this process exits first. */
export async function startServer(launch: ServerLaunch): Promise<RunningService> {
  let child: ChildProcess | undefined;
  const killOnExit = (): void => signalFamily(child, 'SIGKILL');

  async function kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    if (!isRunning(child)) return;
    if (signal === 'SIGSTOP' || signal === 'SIGCONT') return signalFamily(child, signal);
    const ended = once(child, 'exit');
    const impatience = setTimeout(killOnExit, STOP_TIMEOUT_MS);
    if (signal === 'SIGKILL') signalFamily(child, signal);
    else child.kill(signal);
    await ended;
    clearTimeout(impatience);
  }

  async function restart(): Promise<void> {
    await kill();
    const log = openSync(launch.logFile, 'a');
    child = spawn(launch.command, launch.args, { ...launch.options, stdio: ['ignore', log, log] });
    closeSync(log);
    await once(child, 'spawn');
    process.off('exit', killOnExit).on('exit', killOnExit);
    const deadline = Date.now() + READY_TIMEOUT_MS;
    while (!(await launch.isReady().catch(() => false))) {
      if (!isRunning(child) || Date.now() > deadline) {
        await kill();
        throw new Error(`${launch.command} did not start:\n${readFileSync(launch.logFile, 'utf8').slice(-4000)}`);
      }
      await sleep(50);
    }
  }

  async function stop(): Promise<void> {
    signalFamily(child, 'SIGCONT');
    await kill(launch.stopSignal);
    process.off('exit', killOnExit);
  }

  await restart();
  return { address: launch.address, kill, restart, stop };
}

function isRunning(child: ChildProcess | undefined): child is ChildProcess & { pid: number } {
  return child?.pid !== undefined && child.exitCode === null && child.signalCode === null;
}

/** A process group would not do: PostgreSQL's children each leave it. */
function signalFamily(child: ChildProcess | undefined, signal: NodeJS.Signals): void {
  if (!isRunning(child)) return;
  const list = `/proc/${child.pid}/task/${child.pid}/children`;
  const children = existsSync(list) ? (readFileSync(list, 'utf8').match(/\d+/g) ?? []) : [];
  for (const pid of [child.pid, ...children.map(Number)]) {
    try {
      process.kill(pid, signal);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
    }
  }
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

export function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}
