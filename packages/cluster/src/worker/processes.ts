import { closeSync, openSync } from 'node:fs';
import { type ExecutorLaunch, errorMessage, formatSize, type Logger, required } from '@millrace/common';
import type { FromWorker, Launch, ProcessExit } from '@millrace/common/generated/cluster';
import type { DriverLaunch } from '../child.js';
import { type Child, type Exit, type SpawnOptions, spawnChild } from '../spawn.js';
import { tailOf } from './logs.js';
import type { Download, ProcessFolder, WorkDir } from './work-dir.js';

export interface ProcessesOptions {
  readonly workerId: string;
  readonly host: string;
  readonly masterUrl: string;
  readonly workDir: WorkDir;
  /** Children write to this process's own output, and keep no logs. */
  readonly shareOutput: boolean;
  readonly log: Logger;
  report(message: FromWorker['message']): void;
}

interface Entry {
  killed: boolean;
  child?: Child;
  gone?: Promise<void>;
}

type Outcome = Omit<ProcessExit, 'processId'>;

/** The processes of one worker. Each launch is answered by exactly one `exited` report. */
export class Processes {
  readonly #options: ProcessesOptions;
  readonly #entries = new Map<string, Entry>();

  constructor(options: ProcessesOptions) {
    this.#options = options;
  }

  ids(): string[] {
    return [...this.#entries.keys()];
  }

  has(processId: string): boolean {
    return this.#entries.has(processId);
  }

  launch(launch: Launch, download: Download): void {
    const { processId } = launch;
    const entry: Entry = { killed: false };
    this.#entries.set(processId, entry);
    entry.gone = this.#run(launch, entry, download)
      .catch((error: unknown) => ({ reason: `it could not be started (${errorMessage(error)})` }))
      .then(async (outcome) => {
        const { log, report, workDir } = this.#options;
        log.info(`Process ${processId} is gone: ${outcome.reason}.`);
        // Before the cleaning, which a replacement should not wait for.
        report({ $case: 'exited', value: { processId, ...outcome } });
        try {
          await workDir.release(workDir.folderOf(processId));
        } catch (error) {
          log.warn(`Cannot clean up after ${processId}: ${errorMessage(error)}`);
        }
        this.#entries.delete(processId);
      });
  }

  kill(processId: string): void {
    const entry = this.#entries.get(processId);
    if (!entry) return;
    entry.killed = true;
    entry.child?.ref();
    entry.child?.kill('SIGKILL');
  }

  async killAll(): Promise<void> {
    for (const processId of this.ids()) this.kill(processId);
    await Promise.all([...this.#entries.values()].map(({ gone }) => gone));
  }

  async #run({ processId, role }: Launch, entry: Entry, download: Download): Promise<Outcome> {
    const { workDir, shareOutput, report } = this.#options;
    const job = required(role, 'the role of a launch');
    const folder = workDir.folderOf(processId);
    const bundlePath = await workDir.prepare(folder, job.value.spec?.program, download);
    if (entry.killed) return { reason: 'it was killed before it started' };

    const options = this.#describe(job, folder, bundlePath);
    const logs = shareOutput ? [] : [openSync(folder.stdout, 'a'), openSync(folder.stderr, 'a')];
    const [stdout = 'inherit', stderr = 'inherit'] = logs;
    try {
      entry.child = await spawnChild({ ...options, cwd: folder.files, stdio: ['ignore', stdout, stderr] });
    } finally {
      for (const fd of logs) closeSync(fd);
    }
    if (entry.killed) this.kill(processId);
    report({ $case: 'started', value: { processId, pid: entry.child.pid } });
    const exit = await entry.child.exited;
    return { exitCode: exit.code, reason: await explain(exit, folder, options.heapBytes), error: exit.error };
  }

  #describe(
    job: NonNullable<Launch['role']>,
    folder: ProcessFolder,
    bundlePath: string | undefined,
  ): Pick<SpawnOptions, 'role' | 'launch' | 'heapBytes'> {
    const { workerId, host, masterUrl } = this.#options;
    const program = { bundlePath, filesDir: folder.files };
    if (job.$case === 'driver') {
      const spec = required(job.value.spec, "a driver's spec");
      // The submitter may know the master by a name that means nothing here.
      const conf = { ...spec.conf, master: masterUrl };
      const submission = { conf, program, driverId: job.value.driverId, uploaded: spec.program };
      const launch: DriverLaunch = { submission, entry: spec.entry, args: spec.args, mainExport: spec.mainExport };
      return { role: 'driver', launch, heapBytes: spec.memoryBytes };
    }
    const { appId, executorId, cores } = job.value;
    const { driverAddress, executorMemoryBytes: memoryBytes, conf } = required(job.value.spec, "an application's spec");
    const identity = { appId, executorId, workerId, host, driverAddress };
    const launch: ExecutorLaunch = { ...identity, ...program, cores, memoryBytes, scratchDir: folder.scratch, conf };
    return { role: 'executor', launch };
  }
}

async function explain({ code, signal, error }: Exit, folder: ProcessFolder, heapBytes?: number): Promise<string> {
  const plain = signal ? `it was ended by ${signal}` : `it exited with code ${code}`;
  if (error) return `${plain} (${error.message.split('\n', 1)[0]})`;
  // V8 aborts, or traps, when a heap is full. Only the log tells that from other crashes.
  const aborted = signal === 'SIGABRT' || signal === 'SIGTRAP' || code === 134;
  if (!aborted || !/out of memory|javascript OOM/i.test(await tailOf(folder.stderr))) return plain;
  return heapBytes === undefined
    ? 'it ran out of memory (raise --executor-memory)'
    : `it ran out of memory (its heap limit is ${formatSize(heapBytes)}; raise --driver-memory)`;
}
