import { MillraceError } from '@millrace/common';
import type { Telemetry } from '@millrace/common/generated/telemetry';
import type { Accepted, LogPage } from '../api.js';
import type { Backend, JobFacts } from './backend.js';
import { JobHistory } from './history.js';

const ID = 'local';

export interface LocalJob {
  readonly name: string;
  /** Such as `local[2]`. */
  readonly url: string;
  readonly startedAt: number;
  /** The live executors. */
  executors(): readonly { readonly cores: number }[];
  end(how: 'stop' | 'kill'): void;
}

/** The dashboard's view of the driver in this process. */
export class LocalBackend implements Backend {
  readonly #job: LocalJob;
  readonly #history = new JobHistory();

  constructor(job: LocalJob) {
    this.#job = job;
  }

  receive(report: Telemetry): void {
    this.#history.receive({ appId: ID, attempt: 1 }, report, Date.now());
  }

  cluster(): ReturnType<Backend['cluster']> {
    return { mode: 'local', url: this.#job.url, status: 'ALIVE', startedAt: this.#job.startedAt, workers: [] };
  }

  jobs(): JobFacts[] {
    return [this.job(ID)];
  }

  job(id: string): ReturnType<Backend['job']> {
    if (id !== ID) throw new MillraceError('UNKNOWN_ID', `This driver's only job is '${ID}', not '${id}'.`);
    const { name, startedAt } = this.#job;
    const executors = this.#job.executors();
    const identity = { id, name, state: 'RUNNING' } as const;
    return {
      history: this.#history,
      summary: {
        ...{ ...identity, deployMode: 'local', submittedAt: startedAt, supervised: false, attempts: 1 },
        applications: [identity],
        executors: executors.length,
        cores: executors.reduce((total, { cores }) => total + cores, 0),
      },
      processes: Array.from(this.#history.processes, ([key, { executorId, usage, live }]) => ({
        ...{ id: key, attempt: 1, executorId, pid: usage.pid, state: live ? 'RUNNING' : 'FAILED' },
        ...(executorId === undefined
          ? { role: 'driver', label: 'Driver', startedAt }
          : { role: 'executor', label: `Executor ${executorId}` }),
      })),
    };
  }

  async log(): Promise<LogPage> {
    throw new MillraceError('NO_SUCH_LOG', "A local driver's output goes to whoever started it.");
  }

  async end(id: string, how: 'stop' | 'kill'): Promise<Accepted> {
    this.job(id);
    // The answer goes out first, since the server ends with the job.
    setTimeout(() => this.#job.end(how), 50).unref();
    return { alreadyEnded: false };
  }
}
