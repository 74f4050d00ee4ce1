import { mkdir } from 'node:fs/promises';
import {
  type Config,
  deferred,
  errorMessage,
  formatClusterUrl,
  fromErrorInfo,
  type Logger,
  MillraceError,
  systemClock,
  unreachable,
  VERSION,
} from '@millrace/common';
import { type FromWorker, MasterDefinition, type ToWorker, WorkerDefinition } from '@millrace/common/generated/cluster';
import { isRefusal, type Link, RpcClient, RpcServer } from '@millrace/rpc';
import { sweepPeriodically } from '../cleanup.js';
import { retryDelayMs } from '../client/connect.js';
import { watchLeaders } from '../client/leader-watch.js';
import { timestamp } from '../ids.js';
import { childBindings } from './bindings.js';
import { readLogs } from './logs.js';
import { Processes } from './processes.js';
import { WorkDir } from './work-dir.js';

const REGISTER_TIMEOUT_MS = 10_000;

export interface WorkerOptions {
  /** Each is `host:port`. They are tried in turn, for as long as it takes. */
  readonly masters: readonly string[];
  readonly host: string;
  readonly advertiseHost?: string | undefined;
  readonly port: number;
  readonly cores: number;
  readonly memoryBytes: number;
  /** An absolute path. */
  readonly workDir: string;
  /** The worker is a guest in a driver: it never keeps the process alive, and its children share its output. */
  readonly embedded: boolean;
  readonly config: Config;
  readonly log: Logger;
}

/** One attempt to belong to a master. */
interface Session {
  readonly client: RpcClient<MasterDefinition>;
  readonly link: Link<FromWorker, ToWorker>;
  /** The deadline of the registration, then the heartbeat. */
  timer: NodeJS.Timeout;
  accepted?: boolean;
}

/** Starts and stops processes for the master. It runs no user code. */
export class Worker {
  readonly id: string;
  readonly address: string;
  readonly #options: WorkerOptions;
  readonly #server: RpcServer;
  readonly #processes: Processes;
  readonly #workDir: WorkDir;
  readonly #registered = deferred();
  readonly #refused = deferred<never>();
  #session: Session | undefined;
  #retry: NodeJS.Timeout | undefined;
  #clusterId: string | undefined;
  #failures = 0;
  #draining = false;
  readonly #stopSweeping: () => void;
  /** The latest of the leaders that have accepted this worker. */
  #term = 0;
  readonly #stopWatching: () => void;

  static async start(options: WorkerOptions): Promise<Worker> {
    await mkdir(options.workDir, { recursive: true }).catch((error: unknown) => {
      throw new MillraceError('BAD_WORK_DIR', `Cannot use ${options.workDir} as a work folder: ${errorMessage(error)}`);
    });
    const server = new RpcServer();
    return new Worker(options, server, await server.listen(options.host, options.port, options.advertiseHost));
  }

  private constructor(options: WorkerOptions, server: RpcServer, address: string) {
    this.id = `worker-${timestamp(systemClock.now())}-${address.replace(/[^\w.]+/g, '-')}`;
    this.address = address;
    this.#options = options;
    this.#server = server;
    const workDir = new WorkDir(options.workDir);
    this.#workDir = workDir;
    this.#processes = new Processes({
      workerId: this.id,
      bindings: childBindings(options, options.config),
      masterUrl: formatClusterUrl(options.masters),
      workDir,
      shareOutput: options.embedded,
      logLimits: {
        fileBytes: options.config.get('worker.logs.maxSize'),
        files: options.config.get('worker.logs.maxFiles'),
      },
      log: options.log,
      download: (artifact) => {
        if (!this.#session) throw new MillraceError('MASTER_LOST', 'The master is away.');
        return this.#session.client.call.download(artifact);
      },
      report: (message) => this.#session?.link.send({ message }),
    });
    server.serve(WorkerDefinition, {
      readLog: ({ processId, follow, from }, cancelled) =>
        readLogs(workDir.folderOf(processId), from, () => follow && this.#processes.runs(processId), cancelled),
    });
    this.#stopSweeping = sweepPeriodically(options.config, options.log, (beforeMs) =>
      workDir.removeUnused(this.#processes.running(), beforeMs),
    );
    if (options.embedded) server.unref();
    this.#stopWatching = watchLeaders(options.masters.length > 1 ? options.masters : [], (leader, term) =>
      this.#follow(leader, term),
    );
    this.#connect();
  }

  /** Resolves when a master first accepts this worker. */
  get registered(): Promise<void> {
    return this.#registered.promise;
  }

  /** Rejects if a master ever refuses this worker, which then tries no more. */
  get refused(): Promise<never> {
    return this.#refused.promise;
  }

  /** Has the master move the work away. Resolves when that is done, or at `worker.drainTimeout`. */
  async drain(): Promise<void> {
    const { config, log } = this.#options;
    // With no master, there is nobody to start the work elsewhere.
    if (this.#failures > 0 || this.#processes.running().length === 0) return;
    log.info('Moving the work away before shutting down. A second signal ends it at once.');
    this.#draining = true;
    this.#session?.link.send({ message: { $case: 'drain', value: {} } });
    const overdue = deferred();
    await Promise.race([this.#processes.allGone(), overdue.promise]).finally(
      systemClock.after(config.get('worker.drainTimeout'), overdue.resolve),
    );
  }

  /** For its metrics and its readiness. */
  get facts(): { id: string; registered: boolean; draining: boolean; drivers: number; executors: number } {
    const roles = this.#processes.held().flatMap(({ launch, exit }) => (exit ? [] : [launch?.role?.$case]));
    const count = (kind: string): number => roles.filter((role) => role === kind).length;
    const registered = this.#session?.accepted ?? false;
    return {
      id: this.id,
      registered,
      draining: this.#draining,
      drivers: count('driver'),
      executors: count('executor'),
    };
  }

  /** Leaves the cluster and kills the processes. */
  async close(): Promise<void> {
    this.#stopSweeping();
    this.#stopWatching();
    clearTimeout(this.#retry);
    this.#disconnect();
    await this.#processes.killAll();
    await this.#server.close();
  }

  #follow(leader: string, term: number): void {
    if (this.#session?.client.address === leader || term < this.#term) return;
    // The same term under another name is the same master.
    if (term === this.#term && this.#session?.accepted) return;
    clearTimeout(this.#retry);
    this.#disconnect();
    this.#connect(leader);
  }

  #connect(leader?: string): void {
    const { masters, cores, memoryBytes, embedded } = this.#options;
    const client = new RpcClient(MasterDefinition, leader ?? (masters[this.#failures % masters.length] as string));
    if (embedded) client.unref();
    const link = client.call.attachWorker();
    const timer = setTimeout(() => this.#reconnect(`${client.address} does not answer.`), REGISTER_TIMEOUT_MS).unref();
    const session = { client, link, timer };
    this.#session = session;
    link.listen({
      onMessage: ({ message }) => this.#obey(session, message),
      onClose: (error) =>
        isRefusal(error)
          ? this.#giveUp(error)
          : this.#reconnect(error?.message ?? `${client.address} closed the link.`),
    });
    const identity = { version: VERSION, id: this.id, address: this.address, pid: process.pid };
    const value = {
      spec: { ...identity, cores, memoryBytes },
      clusterId: this.#clusterId,
      processes: this.#processes.held(),
    };
    link.send({ message: { $case: 'register', value } });
    if (this.#draining) link.send({ message: { $case: 'drain', value: {} } });
  }

  #obey(session: Session, message: ToWorker['message']): void {
    switch (message?.$case) {
      case 'accepted': {
        const { term } = message.value;
        if (term > 0 && term < this.#term) {
          this.#reconnect(`${session.client.address} has been deposed.`);
          break;
        }
        this.#term = Math.max(this.#term, term);
        const beat = (): void => session.link.send({ message: { $case: 'heartbeat', value: {} } });
        clearTimeout(session.timer);
        session.timer = setInterval(beat, message.value.heartbeatIntervalMs).unref();
        session.accepted = true;
        this.#failures = 0;
        this.#clusterId = message.value.clusterId;
        this.#sharePrograms(session);
        this.#options.log.info(`Registered with the master at ${session.client.address}.`);
        this.#registered.resolve();
        break;
      }
      case 'refused':
        if (message.value.code === 'NOT_LEADER') {
          this.#reconnect(`${session.client.address} says: ${message.value.message}`);
          break;
        }
        this.#giveUp(fromErrorInfo(message.value));
        break;
      case 'launch':
        this.#processes.launch(message.value);
        break;
      case 'kill':
        this.#processes.kill(message.value);
        break;
      case 'terminate':
        this.#processes.terminate(message.value);
        break;
      case 'forget':
        this.#processes.forget(message.value);
        break;
      case undefined:
        break;
      default:
        unreachable(message);
    }
  }

  #sharePrograms({ client }: Session): void {
    const programs = this.#processes.held().map(({ launch }) => launch?.role?.value.spec?.program);
    this.#workDir.share(client.call, programs).catch((error: unknown) => {
      this.#options.log.warn(`Cannot give the master the programs that run here: ${errorMessage(error)}`);
    });
  }

  #giveUp(error: unknown): void {
    this.#stopWatching();
    this.#disconnect();
    for (const outcome of [this.#registered, this.#refused]) outcome.reject(error);
  }

  #disconnect(): void {
    clearTimeout(this.#session?.timer);
    this.#session?.link.close();
    this.#session?.client.close();
    this.#session = undefined;
  }

  /** The processes run on. The next registration lists them, and the master decides what becomes of them. */
  #reconnect(problem: string): void {
    this.#disconnect();
    if (this.#failures === 0) this.#options.log.warn(`Waiting for a master. ${problem}`);
    const delayMs = retryDelayMs(this.#failures++);
    this.#retry = setTimeout(() => this.#connect(), delayMs).unref();
  }
}
