// The routes that the pages read, and their JSON. It imports nothing, so that the browser's bundle can use it.
//
// Times are epoch milliseconds. A field that is not known is absent. Every string may be a user's text.
// A *job* is what was submitted: a cluster-mode driver with the application of each of its attempts, or the one
// application of a client-mode or local driver. Any of these ids names the job.

const job = (id: string): string => `/api/jobs/${encodeURIComponent(id)}`;
const query = (values: Readonly<Record<string, string | number | undefined>>): string => {
  const given = Object.entries(values).filter(([, value]) => value !== undefined);
  return given.length === 0
    ? ''
    : `?${given.map(([key, value]) => `${key}=${encodeURIComponent(value ?? '')}`).join('&')}`;
};

/** Poll about once a second. A failure is a 4xx or 5xx with an `ApiFailure`. `/` is `web/index.html`, beside its assets. */
export const routes = {
  /** GET: `ClusterView`. */
  cluster: '/api/cluster',
  /** GET: `JobView`. With the last answer's `cursor`, its `History` lists hold only what is new. */
  job: (id: string, cursor?: string): string => job(id) + query({ cursor }),
  /** GET: `BatchDetail`, for a `BatchSummary`'s `seq`. 404 once it has left the history. */
  batch: (id: string, seq: number): string => `${job(id)}/batches/${seq}`,
  /** GET: `RunDetail`, for a `RunSummary`'s `seq`. */
  run: (id: string, seq: number): string => `${job(id)}/runs/${seq}`,
  /** GET: `LogPage`, for a `ProcessView`'s `log`. Without a cursor it gives the log's end, and with `'start'` its start. */
  log: (id: string, log: string, cursor?: string): string => `${job(id)}/log${query({ log, cursor })}`,
  /** POST `{}` as application/json: `Accepted`. The job drains. */
  stop: (id: string): string => `${job(id)}/stop`,
  /** POST `{}` as application/json: `Accepted`. */
  kill: (id: string): string => `${job(id)}/kill`,
} as const;

/** How many entries of each `History` the server keeps. */
export const HISTORY_LIMITS = { samples: 1800, batches: 200, usage: 600, events: 200, runs: 100 } as const;

/** Oldest first. Append it to what came before, unless `JobView.reset` is set. */
export type History<T> = readonly T[];

export interface ApiFailure {
  readonly error: { readonly code: string; readonly message: string; readonly hint?: string };
}

export interface Accepted {
  readonly alreadyEnded: boolean;
}

export interface ErrorView {
  readonly name: string;
  readonly message: string;
  readonly code?: string;
  readonly hint?: string;
  /** In the user's code: "at fn (file.ts:line:column)". */
  readonly frames: readonly string[];
  readonly cause?: ErrorView;
}

export type RunState = 'WAITING' | 'RUNNING' | 'FINISHED' | 'FAILED' | 'KILLED';

/** Whether a stream keeps up. A job's verdict is that of its worst stream. */
export interface Verdict {
  readonly level: 'ok' | 'warning' | 'critical' | 'unknown';
  /** Such as "Keeping up" or "Falling behind". */
  readonly headline: string;
  /** A sentence or two, with the figures behind it. */
  readonly detail: string;
}

// The cluster

export interface ClusterView {
  /** A local driver has no workers, and one job. */
  readonly mode: 'cluster' | 'local';
  /** `millrace://host:port`, or `local[N]`. */
  readonly url: string;
  readonly version: string;
  /** A standby has no workers or jobs to show. */
  readonly status: 'ALIVE' | 'STANDBY';
  readonly startedAt: number;
  /** The server's clock. */
  readonly now: number;
  readonly workers: readonly WorkerView[];
  /** Newest first. */
  readonly jobs: readonly JobSummary[];
}

export interface WorkerView {
  readonly id: string;
  readonly state: 'ALIVE' | 'LOST' | 'AWAITED';
  readonly address: string;
  readonly pid: number;
  readonly cores: number;
  readonly freeCores: number;
  readonly memoryBytes: number;
  readonly freeMemoryBytes: number;
  readonly reason?: string;
}

export interface JobSummary {
  /** The driver's in cluster mode, and otherwise the application's. */
  readonly id: string;
  readonly name: string;
  readonly deployMode: 'cluster' | 'client' | 'local';
  readonly state: RunState;
  /** Why it waits, why it has less than it asked for, or how it ended. */
  readonly reason?: string;
  readonly error?: ErrorView;
  readonly submittedAt: number;
  readonly endedAt?: number;
  readonly supervised: boolean;
  /** How many drivers have been launched. */
  readonly attempts: number;
  readonly lastFailure?: {
    readonly attempt: number;
    readonly at: number;
    readonly reason: string;
    readonly error?: ErrorView;
  };
  /** Oldest first. */
  readonly applications: readonly {
    readonly id: string;
    readonly name: string;
    readonly state: RunState;
    readonly reason?: string;
  }[];
  /** Its live executors, and their cores. */
  readonly executors: number;
  readonly cores: number;
  /** Absent for a job that has ended or has no stream. */
  readonly verdict?: Verdict;
  /** Records a second, over all its streams. */
  readonly inputRate?: number;
}

// One job

export interface JobView {
  readonly now: number;
  readonly cursor: string;
  /** The histories are whole, and replace what the caller has: it gave no cursor, or one from another server. */
  readonly reset: boolean;
  readonly job: JobSummary;
  /** When the driver last reported. */
  readonly reportedAt?: number;
  /** Driver attempts, then executors, ended ones included. Always whole. */
  readonly processes: readonly ProcessView[];
  /** One for each streaming context or query. A stream keeps its `id` and history across restarts. */
  readonly streams: readonly StreamView[];
  /** The actions that ran outside any batch, such as those of a batch program. */
  readonly runs: History<RunSummary>;
  /** The actions that were running at the last report, inside a batch or not. Always whole. */
  readonly activeRuns: readonly RunDetail[];
  readonly events: History<JobEvent>;
}

export interface ProcessView {
  /** Unique in the job. */
  readonly id: string;
  readonly role: 'driver' | 'executor';
  /** Such as "Driver, attempt 2" or "Executor 3". */
  readonly label: string;
  /** The driver attempt that it is, or belongs to. From 1. */
  readonly attempt: number;
  readonly executorId?: string;
  readonly state: RunState;
  /** How it ended. */
  readonly reason?: string;
  readonly error?: ErrorView;
  readonly workerId?: string;
  readonly pid?: number;
  readonly cores?: number;
  readonly memoryBytes?: number;
  readonly startedAt?: number;
  readonly endedAt?: number;
  /** For `routes.log`. Absent when its output goes to a terminal, as a client-mode or local driver's does. */
  readonly log?: string;
  readonly usage: History<UsageSample>;
}

export interface UsageSample {
  readonly at: number;
  readonly rssBytes: number;
  /** With its task threads' heaps. */
  readonly heapUsedBytes: number;
  /** Since the sample before: the time spent collecting garbage, and on a CPU, for each unit of time. 1 is one core. */
  readonly gcShare: number;
  readonly cpuShare: number;
}

export interface JobEvent {
  readonly at: number;
  readonly kind:
    | 'driver-started'
    | 'driver-ended'
    | 'executor-added'
    | 'executor-lost'
    | 'task-failed'
    | 'receiver-failed'
    | 'stream-started'
    | 'stream-ended';
  readonly level: 'info' | 'warning' | 'error';
  /** A whole sentence. */
  readonly message: string;
  readonly error?: ErrorView;
}

export interface StreamView {
  readonly id: string;
  readonly name: string;
  readonly kind: 'dstream' | 'query';
  readonly state: 'ACTIVE' | 'STOPPED' | 'FAILED';
  readonly error?: ErrorView;
  /** Absent for a query that runs a batch whenever there is input. */
  readonly intervalMs?: number;
  readonly verdict: Verdict;
  /** Parents first. */
  readonly graph: readonly OperatorView[];
  /** Over all attempts. */
  readonly totals: {
    readonly batches: number;
    readonly records: number;
    readonly deadLetters: number;
    readonly lateRows: number;
  };
  /** The batch that was under way at the last report. */
  readonly running?: {
    readonly batchId: number;
    readonly startedAt: number;
    /** The latest warning, since then, of an outside service that is being tried again. */
    readonly heldUpBy?: string;
  };
  readonly sources: readonly {
    readonly name: string;
    readonly kind: string;
    readonly records: number;
    readonly lag?: number;
  }[];
  readonly receivers: readonly ReceiverView[];
  readonly samples: History<StreamSample>;
  /** Of a stream with more than five batches a second: the latest, the slowest and those with failures. */
  readonly batches: History<BatchSummary>;
}

export interface OperatorView {
  readonly id: number;
  /** As the user wrote it: "map", "reduceByKeyAndWindow", "kafka". */
  readonly label: string;
  readonly role: 'source' | 'transform' | 'state' | 'output';
  readonly parents: readonly number[];
}

export interface ReceiverView {
  readonly name: string;
  readonly state: 'STARTING' | 'ACTIVE' | 'RESTARTING' | 'STOPPED';
  readonly executorId?: string;
  readonly restarts: number;
  readonly lastError?: string;
  readonly lastErrorAt?: number;
}

/** A point of the charts: the batches that were committed between two reports, which come about a second apart. */
export interface StreamSample {
  readonly at: number;
  /** The driver's attempt. */
  readonly attempt: number;
  /** 0 when a query has looked for input and found none. */
  readonly batches: number;
  readonly records: number;
  /** Records a second. */
  readonly inputRate: number;
  /** The mean of the batches, and the longest. */
  readonly processingMs: number;
  readonly maxProcessingMs: number;
  /** The rest are the last batch's. */
  readonly schedulingDelayMs: number;
  /** Records that wait at the sources, where those can tell. */
  readonly lag?: number;
  readonly watermark?: number;
  readonly stateRows?: number;
  readonly stateBytes?: number;
}

export interface BatchSummary {
  /** Unique in the job, whereas a batch that runs again keeps its `batchId`. */
  readonly seq: number;
  readonly batchId: number;
  /** The driver's attempt. */
  readonly attempt: number;
  readonly state: 'COMMITTED' | 'FAILED';
  readonly time: number;
  readonly startedAt: number;
  readonly records: number;
  readonly schedulingDelayMs: number;
  readonly processingMs: number;
  readonly tasks: number;
  readonly failedTasks: number;
  readonly deadLetters: number;
  readonly error?: ErrorView;
}

export interface BatchDetail extends BatchSummary {
  readonly streamId: string;
  readonly runs: readonly RunDetail[];
}

/** One action, such as a `collect` or a batch's output. Spark calls it a job, and so should the pages. */
export interface RunSummary {
  /** Unique in the job. 0 for a run that is active or part of a batch. */
  readonly seq: number;
  readonly id: number;
  readonly name: string;
  readonly state: 'RUNNING' | 'SUCCEEDED' | 'FAILED';
  readonly startedAt: number;
  readonly durationMs: number;
  readonly tasks: number;
  readonly failedTasks: number;
  readonly error?: ErrorView;
}

export interface RunDetail extends RunSummary {
  readonly stages: readonly StageView[];
}

export interface StageView {
  readonly name: string;
  readonly operators: readonly string[];
  readonly startedAt: number;
  readonly durationMs: number;
  /** How many tasks it needs, and how their attempts stand. */
  readonly partitions: number;
  readonly running: number;
  readonly succeeded: number;
  readonly failed: number;
  readonly shuffleWriteBytes: number;
  /** At most 32: the failed, the running and the slowest. */
  readonly tasks: readonly TaskView[];
}

export interface TaskView {
  readonly id: number;
  readonly partition: number;
  /** From 0. */
  readonly attempt: number;
  readonly executorId: string;
  readonly state: 'RUNNING' | 'SUCCEEDED' | 'FAILED' | 'KILLED' | 'LOST';
  readonly startedAt: number;
  readonly durationMs: number;
  readonly error?: ErrorView;
}

export interface LogPage {
  readonly chunks: readonly { readonly stderr: boolean; readonly text: string }[];
  /** Where the next page starts. */
  readonly cursor: string;
  /** Earlier output was left out. */
  readonly skipped: boolean;
  /** More is there already: ask again at once. */
  readonly more: boolean;
  /** The process has ended, so without `more` this is the last page. */
  readonly ended: boolean;
}
