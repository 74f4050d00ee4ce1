import type { Accepted, ClusterView, JobSummary, LogPage, ProcessView } from '../api.js';
import type { JobHistory } from './history.js';

/** A job, as its master or its own driver knows it. */
export interface JobFacts {
  readonly summary: Omit<JobSummary, 'verdict' | 'inputRate'>;
  readonly history: JobHistory | undefined;
}

/** What stands behind the pages: a master, or a local driver. An id that it does not know throws `UNKNOWN_ID`. */
export interface Backend {
  cluster(): Omit<ClusterView, 'jobs' | 'now' | 'version'>;
  /** Newest first. */
  jobs(): JobFacts[];
  /** Each process's `id` is its `processKey`. */
  job(id: string): JobFacts & { readonly history: JobHistory; readonly processes: Omit<ProcessView, 'usage'>[] };
  log(id: string, log: string, cursor: string | undefined): Promise<LogPage>;
  /** Resolves once the request is taken, which is before the job has ended. */
  end(id: string, how: 'stop' | 'kill'): Promise<Accepted>;
}
