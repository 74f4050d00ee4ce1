// A real master and real workers that can be killed and started again. Their files and logs are under one folder.
import { type ChildProcess, execFile, execFileSync, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { closeSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { errorCode } from '@millrace/common';
import { type ClusterStatus, MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';
import { statOf } from '../proc.js';
import { waitFor } from './wait.js';

const CLI = fileURLToPath(new URL('../../dist/cli.js', import.meta.url));

export type Conf = Readonly<Record<string, string | number | boolean>>;

const confFlags = (conf: Conf): string[] =>
  Object.entries(conf).flatMap(([key, value]) => ['--conf', `${key}=${value}`]);
const hasExited = (child: ChildProcess): boolean => child.exitCode !== null || child.signalCode !== null;

/** The group of a process, or nothing if it is gone or a zombie. */
function groupOf(pid: number): number | undefined {
  try {
    if (process.platform !== 'linux') return Number(execFileSync('ps', ['-o', 'pgid=', '-p', String(pid)]));
    const { isZombie, group } = statOf(pid);
    return isZombie ? undefined : group;
  } catch {
    return undefined;
  }
}

function send(target: number, signal: NodeJS.Signals): boolean {
  try {
    return process.kill(target, signal);
  } catch (error) {
    if (errorCode(error) === 'ESRCH') return false;
    throw error;
  }
}

/** Each daemon leads a process group, which holds its drivers and executors. Nothing outside those is ever signalled. */
export class Cluster {
  /** What the master said last. It may be stale, since the master may be down. */
  status: ClusterStatus = { workers: [], drivers: [], applications: [] };
  readonly #dir: string;
  readonly #conf: Conf;
  readonly #workerConf: Conf;
  readonly #workerCount: number;
  /** By pid. */
  readonly #daemons = new Map<number, ChildProcess>();
  #masterPid = 0;
  #port = 0;
  #client: RpcClient<MasterDefinition> | undefined;
  #started = 0;
  #closed = false;

  /** `conf` is the master's. Each worker has two cores. */
  constructor(dir: string, workers: number, conf: Conf, workerConf: Conf = {}) {
    this.#dir = dir;
    this.#workerCount = workers;
    this.#conf = conf;
    this.#workerConf = workerConf;
    process.on('exit', this.#killAll);
  }

  get url(): string {
    return `millrace://127.0.0.1:${this.#port}`;
  }

  get masterPid(): number {
    return this.#masterPid;
  }

  get workerPids(): number[] {
    return [...this.#daemons.keys()].filter((pid) => pid !== this.#masterPid);
  }

  async start(): Promise<void> {
    await waitFor('a master', () => {
      if (this.#daemons.has(this.#masterPid)) return this.#log('master-0').includes('Master listening');
      // The port must stay free while the master is down, so it is below those that the system hands out.
      this.#port = randomInt(10_000, 30_000);
      this.#started = 0;
      this.#startMaster();
      return false;
    });
    this.replenish();
    await waitFor('the workers', () => this.isWhole());
  }

  /** Starts a daemon for each that has been killed. */
  replenish(): void {
    if (this.#closed) return;
    if (!this.#daemons.has(this.#masterPid)) this.#startMaster();
    while (this.workerPids.length < this.#workerCount) {
      const name = `worker-${this.#started++}`;
      const args = ['worker', this.url, '--cores', '2', '--memory', '8g', '--work-dir', join(this.#dir, name)];
      this.#spawn(name, [...args, ...confFlags(this.#workerConf)]);
    }
  }

  /** Whether the master answers and counts every worker as alive. It refreshes `status`. */
  async isWhole(): Promise<boolean> {
    if (!(await this.refresh())) return false;
    const alive = this.status.workers.filter(({ state, pid }) => state === 'ALIVE' && this.#daemons.has(pid));
    return alive.length === this.#workerCount;
  }

  /** Resolves to whether the master answered. */
  async refresh(): Promise<boolean> {
    this.#client ??= new RpcClient(MasterDefinition, `127.0.0.1:${this.#port}`);
    const client = this.#client;
    try {
      this.status = await client.call.getStatus({}, { timeoutMs: 500 });
      return true;
    } catch {
      // A new client connects at once, where an old one would back off.
      client.close();
      if (this.#client === client) this.#client = undefined;
      return false;
    }
  }

  /** Submits a supervised driver with two executors of one core. */
  async submit(conf: Conf, program: readonly string[]): Promise<void> {
    const where = ['--master', this.url, '--deploy-mode', 'cluster', '--supervise'];
    const size = ['--executor-cores', '1', '--total-executor-cores', '2'];
    await promisify(execFile)(process.execPath, [CLI, 'submit', ...where, ...size, ...confFlags(conf), ...program]);
  }

  /** The driver's process, if it is alive. */
  get driverPid(): number | undefined {
    const pid = this.status.drivers[0]?.pid;
    return this.daemonOf(pid) === undefined ? undefined : pid;
  }

  /** The running application's executors that are alive. */
  get executors(): { readonly id: string; readonly pid: number }[] {
    return this.status.applications
      .flatMap(({ state, executors }) => (state === 'RUNNING' ? executors : []))
      .flatMap(({ id, pid, state }) => (state === 'RUNNING' && pid && this.daemonOf(pid) ? [{ id, pid }] : []));
  }

  /** The daemon that a live process belongs to. */
  daemonOf(pid: number | undefined): number | undefined {
    const group = pid === undefined ? undefined : groupOf(pid);
    return group !== undefined && this.#daemons.has(group) ? group : undefined;
  }

  /** Signals one process. Returns whether it was there. */
  signal(pid: number | undefined, signal: NodeJS.Signals): boolean {
    return pid !== undefined && this.daemonOf(pid) !== undefined && send(pid, signal);
  }

  /** Signals a daemon and all that it runs. Returns whether it was there. */
  signalGroup(pid: number | undefined, signal: NodeJS.Signals): boolean {
    return pid !== undefined && this.#daemons.has(pid) && send(-pid, signal);
  }

  /** Resolves once these daemons have exited. */
  async exited(pids: readonly number[]): Promise<void> {
    await waitFor('a killed daemon to exit', () => pids.every((pid) => !this.#daemons.has(pid)));
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#client?.close();
    this.#killAll();
    process.off('exit', this.#killAll);
    await waitFor('the daemons to exit', () => [...this.#daemons.values()].every(hasExited));
  }

  readonly #killAll = (): void => {
    for (const pid of this.#daemons.keys()) send(-pid, 'SIGKILL');
  };

  #startMaster(): void {
    const args = ['master', '--port', String(this.#port), '--recovery-dir', join(this.#dir, 'recovery')];
    this.#masterPid = this.#spawn(`master-${this.#started++}`, [...args, ...confFlags(this.#conf)]);
  }

  #log(name: string): string {
    return readFileSync(join(this.#dir, `${name}.log`), 'utf8');
  }

  #spawn(name: string, args: readonly string[]): number {
    mkdirSync(this.#dir, { recursive: true });
    const log = openSync(join(this.#dir, `${name}.log`), 'w');
    // What a killed process leaves in its temporary folder then goes with the rest.
    const env = { ...process.env, TMPDIR: this.#dir };
    const child = spawn(process.execPath, [CLI, ...args], { detached: true, env, stdio: ['ignore', log, log] });
    closeSync(log);
    const { pid } = child;
    if (pid === undefined) throw new Error(`Cannot start ${name}.`);
    this.#daemons.set(pid, child);
    child.on('exit', () => {
      this.#daemons.delete(pid);
      // Its children end by themselves, unless they are frozen.
      send(-pid, 'SIGCONT');
    });
    return pid;
  }
}
