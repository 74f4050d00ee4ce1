import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Binding,
  type ExecutorLaunch,
  errorMessage,
  formatDuration,
  formatSize,
  type Logger,
  required,
} from '@millrace/common';
import type { FromWorker, HeldProcess, Launch, ProcessExit, Program } from '@millrace/common/generated/cluster';
import type { DriverLaunch } from '../child.js';
import { isMasterAway, retryDelayMs } from '../client/connect.js';
import { readProgress } from '../progress.js';
import { type Child, type Exit, type SpawnOptions, spawnChild } from '../spawn.js';
import { type LogLimits, RotatingLog } from './log-files.js';
import { tailOf } from './logs.js';
import type { Download, ProcessFolder, WorkDir } from './work-dir.js';

export interface ProcessesOptions {
  readonly workerId: string;
  readonly bindings: Readonly<Record<'driver' | 'executor', Binding>>;
  readonly masterUrl: string;
  readonly workDir: WorkDir;
  /** Children write to this process's own output, and keep no logs. */
  readonly shareOutput: boolean;
  readonly logLimits: LogLimits;
  readonly log: Logger;
  readonly download: Download;
  report(message: FromWorker['message']): void;
}

interface Entry extends HeldProcess {
  child?: Child;
}

type Description = Omit<SpawnOptions, 'cwd' | 'stdio'>;
type Outcome = Omit<ProcessExit, 'processId'>;

/** The processes of one worker. Each launch is answered by one `exited` report, and remembered until a master has recorded that. */
export class Processes {
  readonly #options: ProcessesOptions;
  readonly #entries = new Map<string, Entry>();
  /** Each resolves when a process is gone and cleaned up after. */
  readonly #lives = new Set<Promise<void>>();

  constructor(options: ProcessesOptions) {
    this.#options = options;
  }

  held(): HeldProcess[] {
    return Array.from(this.#entries.values(), ({ child, ...held }) => ({ ...held, pid: child?.pid }));
  }

  runs(processId: string): boolean {
    const entry = this.#entries.get(processId);
    return entry !== undefined && !entry.exit;
  }

  forget(processId: string): void {
    if (!this.runs(processId)) this.#entries.delete(processId);
  }

  launch(launch: Launch): void {
    const { processId } = launch;
    const entry: Entry = { launch, killed: false, terminated: false };
    this.#entries.set(processId, entry);
    const life = this.#run(launch, entry)
      .catch((error: unknown) => ({ reason: `it could not be started (${errorMessage(error)})` }))
      .then(async (outcome) => {
        const { log, report, workDir } = this.#options;
        log.info(`Process ${processId} is gone: ${outcome.reason}.`);
        // Before the cleaning, which a replacement should not wait for.
        entry.exit = { processId, ...outcome };
        report({ $case: 'exited', value: entry.exit });
        try {
          await workDir.release(workDir.folderOf(processId));
        } catch (error) {
          log.warn(`Cannot clean up after ${processId}: ${errorMessage(error)}`);
        }
        this.#lives.delete(life);
      });
    this.#lives.add(life);
  }

  terminate(processId: string): void {
    const entry = this.#entries.get(processId);
    if (!entry || entry.terminated) return;
    entry.terminated = true;
    entry.child?.kill('SIGTERM');
  }

  kill(processId: string): void {
    const entry = this.#entries.get(processId);
    if (!entry) return;
    entry.killed = true;
    entry.child?.ref();
    entry.child?.kill('SIGKILL');
  }

  running(): Launch[] {
    return [...this.#entries.values()].flatMap(({ launch, exit }) => (launch && !exit ? [launch] : []));
  }

  /** Resolves when no process is left, counting those that are launched meanwhile. */
  async allGone(): Promise<void> {
    while (this.#lives.size > 0) await Promise.all(this.#lives);
  }

  async killAll(): Promise<void> {
    for (const processId of this.#entries.keys()) this.kill(processId);
    await Promise.all(this.#lives);
  }

  /** A master that goes away during a download is waited for: that is no failure of the process. */
  async #prepare(folder: ProcessFolder, program: Program | undefined, entry: Entry): Promise<string | undefined> {
    const { workDir, download } = this.#options;
    for (let failures = 0; !entry.killed; failures++) {
      try {
        return await workDir.prepare(folder, program, download);
      } catch (error) {
        if (!isMasterAway(error)) throw error;
      }
      await sleep(retryDelayMs(failures));
    }
    return undefined;
  }

  async #run({ processId, role }: Launch, entry: Entry): Promise<Outcome> {
    const { workDir, shareOutput, report } = this.#options;
    const job = required(role, 'the role of a launch');
    const folder = workDir.folderOf(processId);
    const bundlePath = await this.#prepare(folder, job.value.spec?.program, entry);
    if (entry.killed || entry.terminated)
      return { reason: `it was ${entry.killed ? 'killed' : 'stopped'} before it started` };

    const options = this.#describe(job, folder, bundlePath);
    const { logLimits } = this.#options;
    const logs = shareOutput ? [] : [folder.stdout, folder.stderr].map((path) => new RotatingLog(path, logLimits));
    const closeLogs = (): void => {
      for (const log of logs) log.close();
    };
    const [stdout = 'inherit', stderr = 'inherit'] = logs;
    try {
      entry.child = await spawnChild({ ...options, cwd: folder.files, stdio: ['ignore', stdout, stderr] });
    } catch (error) {
      closeLogs();
      throw error;
    }
    if (entry.killed) this.kill(processId);
    else if (entry.terminated) entry.child.kill('SIGTERM');
    report({ $case: 'started', value: { processId, pid: entry.child.pid } });
    const exit = await entry.child.exited.finally(closeLogs);
    const reason = await explain(exit, folder, options);
    return { exitCode: exit.code, reason, error: exit.error, ...readProgress(folder.progress) };
  }

  #describe(job: NonNullable<Launch['role']>, folder: ProcessFolder, bundlePath: string | undefined): Description {
    const { workerId, bindings, masterUrl } = this.#options;
    const program = { bundlePath, filesDir: folder.files };
    if (job.$case === 'driver') {
      const spec = required(job.value.spec, "a driver's spec");
      // The submitter may know the master by a name that means nothing here.
      const conf = { ...spec.conf, master: masterUrl };
      const { driverId, attempt: driverAttempt } = job.value;
      const submission = {
        conf,
        program,
        driverId,
        driverAttempt,
        uploaded: spec.program,
        upgrade: spec.upgrade,
        binding: bindings.driver,
      };
      const { entry, args, mainExport } = spec;
      const launch: DriverLaunch = { submission, entry, args, mainExport, progressPath: folder.progress };
      return {
        role: 'driver',
        launch,
        heapBytes: spec.memoryBytes,
        frozenAfterMs: spec.supervision?.heartbeatTimeoutMs,
      };
    }
    const { appId, executorId, cores } = job.value;
    const { driverAddress, executorMemoryBytes: memoryBytes, conf } = required(job.value.spec, "an application's spec");
    const identity = { appId, executorId, workerId, ...bindings.executor, driverAddress };
    const launch: ExecutorLaunch = { ...identity, ...program, cores, memoryBytes, scratchDir: folder.scratch, conf };
    return { role: 'executor', launch };
  }
}

async function explain(
  { code, signal, error, frozen }: Exit,
  folder: ProcessFolder,
  { heapBytes, frozenAfterMs = 0 }: Description,
): Promise<string> {
  if (frozen) return `it was frozen for ${formatDuration(frozenAfterMs)}`;
  const plain = signal ? `it was ended by ${signal}` : `it exited with code ${code}`;
  if (error) return `${plain} (${error.message.split('\n', 1)[0]})`;
  // V8 aborts, or traps, when a heap is full. Only the log tells that from other crashes.
  const aborted = signal === 'SIGABRT' || signal === 'SIGTRAP' || code === 134;
  if (!aborted || !/out of memory|javascript OOM/i.test(await tailOf(folder.stderr))) return plain;
  return heapBytes === undefined
    ? 'it ran out of memory (raise --executor-memory)'
    : `it ran out of memory (its heap limit is ${formatSize(heapBytes)}; raise --driver-memory)`;
}
