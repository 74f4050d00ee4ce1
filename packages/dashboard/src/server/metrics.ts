// Every metric, as plain data. Prometheus and Graphite are two ways of writing it down.
import { processUsage, redact } from '@millrace/common';
import type { Usage } from '@millrace/common/generated/telemetry';
import type { RunState, StreamSample, Verdict, WorkerView } from '../api.js';
import type { Backend, JobFacts } from './backend.js';
import { type StreamHistory, totalsOf } from './history.js';
import { currentStreams, isActive, isRunning, verdictOn } from './views.js';

type Labels = Readonly<Record<string, string>>;

export interface Metric {
  /** Without the prefix `millrace_`. A name that ends in `_total` is a counter's. */
  readonly name: string;
  readonly help: string;
  readonly samples: readonly { readonly labels: Labels; readonly value: number }[];
}

/** By name: the help text, and the value for one subject, if it has one. */
type Table<T> = Readonly<Record<string, readonly [string, (subject: T) => number | undefined]>>;

function measure<T>(table: Table<T>, subjects: readonly (readonly [Labels, T])[]): Metric[] {
  return Object.entries(table).map(([name, [help, read]]) => ({
    name,
    help,
    samples: subjects.flatMap(([labels, subject]) => {
      const value = read(subject);
      return value !== undefined && Number.isFinite(value) ? [{ labels, value }] : [];
    }),
  }));
}

const seconds = (ms: number | undefined): number | undefined => (ms === undefined ? undefined : ms / 1000);
const RUN_STATES: readonly RunState[] = ['WAITING', 'RUNNING', 'FINISHED', 'FAILED', 'KILLED'];
const WORKER_STATES: readonly WorkerView['state'][] = ['ALIVE', 'AWAITED', 'LOST'];
const HEALTH: Record<Verdict['level'], number | undefined> = { ok: 0, warning: 1, critical: 2, unknown: undefined };

const usageTable = (prefix: string, whose: string): Table<Usage> => ({
  [`${prefix}_resident_memory_bytes`]: [`Resident memory of ${whose}.`, (usage) => usage.rssBytes],
  [`${prefix}_heap_used_bytes`]: [`Heap in use by all threads of ${whose}.`, (usage) => usage.heapUsedBytes],
  [`${prefix}_gc_seconds_total`]: [
    `Time that all threads of ${whose} have spent collecting garbage.`,
    (usage) => seconds(usage.gcMs),
  ],
  [`${prefix}_cpu_seconds_total`]: [`CPU time of ${whose}.`, (usage) => seconds(usage.cpuMs)],
});

const WORKERS: Table<WorkerView> = {
  cluster_cores: ['Cores that a live worker offers.', (worker) => worker.cores],
  cluster_free_cores: ['Cores of a live worker that nothing holds.', (worker) => worker.freeCores],
  cluster_memory_bytes: ['Memory that a live worker offers.', (worker) => worker.memoryBytes],
  cluster_free_memory_bytes: ['Memory of a live worker that nothing holds.', (worker) => worker.freeMemoryBytes],
};

const JOBS: Table<JobFacts> = {
  job_executors: ['Live executors.', ({ summary }) => summary.executors],
  job_cores: ['Cores of the live executors.', ({ summary }) => summary.cores],
  job_driver_restarts_total: ['Restarts of the driver.', ({ summary }) => Math.max(0, summary.attempts - 1)],
  job_lost_executors_total: ['Executors that the driver has lost.', ({ history }) => history?.counters.lostExecutors],
  job_succeeded_tasks_total: ['Tasks that succeeded.', ({ history }) => history?.counters.succeededTasks],
  job_failed_tasks_total: ['Task attempts that failed or were lost.', ({ history }) => history?.counters.failedTasks],
  job_last_report_timestamp_seconds: ['When the driver last reported.', ({ history }) => seconds(history?.reportedAt)],
};

interface Stream {
  readonly stream: StreamHistory;
  /** Absent while it is not running, so that an old figure does not pass for a present one. */
  readonly sample: StreamSample | undefined;
  readonly verdict: Verdict;
}

const STREAMS: Table<Stream> = {
  stream_health: ['The verdict: 0 is keeping up, 1 a warning and 2 critical.', ({ verdict }) => HEALTH[verdict.level]],
  stream_batches_total: ['Committed batches.', ({ stream }) => totalsOf(stream).batches],
  stream_records_total: ['Input records of the committed batches.', ({ stream }) => totalsOf(stream).records],
  stream_dead_letters_total: ['Records that were set aside.', ({ stream }) => totalsOf(stream).deadLetters],
  stream_late_rows_total: ['Rows that came behind the watermark.', ({ stream }) => totalsOf(stream).lateRows],
  stream_processing_seconds_total: [
    'Time spent on the committed batches.',
    ({ stream }) => seconds(totalsOf(stream).processingMs),
  ],
  stream_interval_seconds: ['The batch interval.', ({ stream }) => seconds(stream.report.intervalMs)],
  stream_input_records_per_second: ['The latest input rate.', ({ sample }) => sample?.inputRate],
  stream_batch_duration_seconds: [
    'Mean processing time of the latest batches.',
    ({ sample }) => seconds(sample?.processingMs),
  ],
  stream_scheduling_delay_seconds: [
    'How late the last batch started.',
    ({ sample }) => seconds(sample?.schedulingDelayMs),
  ],
  stream_lag_records: ['Records that wait at the sources.', ({ sample }) => sample?.lag],
  stream_watermark_timestamp_seconds: ['The watermark.', ({ sample }) => seconds(sample?.watermark)],
  stream_state_rows: ['Entries of keyed state.', ({ sample }) => sample?.stateRows],
  stream_state_bytes: ['Estimated heap of the keyed state.', ({ sample }) => sample?.stateBytes],
  stream_active_receivers: [
    'Receivers that are running.',
    ({ stream: { report }, sample }) =>
      sample && report.receivers.length > 0
        ? report.receivers.filter(({ state }) => state === 'ACTIVE').length
        : undefined,
  ],
};

// Prometheus keeps the label `job` for itself.
const labelsOf = ({ summary }: JobFacts): Labels => ({ job_name: redact(summary.name), job_id: summary.id });

/** Of the jobs that have not ended. */
export function jobMetrics(all: readonly JobFacts[], nowMs: number): Metric[] {
  const jobs = all.filter(({ summary }) => summary.endedAt === undefined);
  const streams = jobs.flatMap((job) =>
    currentStreams(job).map((stream): [Labels, Stream] => [
      { ...labelsOf(job), stream: redact(stream.report.name) },
      {
        stream,
        sample: isActive(job, stream) ? stream.samples.latest : undefined,
        verdict: verdictOn(job, stream, nowMs),
      },
    ]),
  );
  const processes = jobs.flatMap((job) =>
    [...(job.history?.processes.values() ?? [])]
      .filter(({ live, origin }) => live && isRunning(job, origin.appId))
      .map(({ executorId, usage }): [Labels, Usage] => [
        { ...labelsOf(job), process: executorId === undefined ? 'driver' : `executor-${executorId}` },
        usage,
      ]),
  );
  return [
    ...measure(
      JOBS,
      jobs.map((job) => [labelsOf(job), job]),
    ),
    ...measure(STREAMS, streams),
    ...measure(usageTable('process', 'a driver or an executor'), processes),
  ];
}

function countByState(
  name: string,
  help: string,
  states: readonly string[],
  subjects: readonly { state: string }[],
): Metric {
  const count = (state: string): number => subjects.filter((subject) => subject.state === state).length;
  return {
    name,
    help,
    samples: states.map((state) => ({ labels: { state: state.toLowerCase() }, value: count(state) })),
  };
}

export function masterMetrics(backend: Backend, nowMs: number): Metric[] {
  const { status, workers } = backend.cluster();
  const jobs = backend.jobs();
  const own = measure<Usage>(
    {
      ...usageTable('master', 'the master'),
      master_leading: ['1 while this master leads.', () => Number(status === 'ALIVE')],
    },
    [[{}, processUsage()]],
  );
  if (status !== 'ALIVE') return own;
  return [
    ...own,
    countByState('cluster_workers', 'Workers, by state.', WORKER_STATES, workers),
    countByState(
      'cluster_jobs',
      'Jobs that the master remembers, by state.',
      RUN_STATES,
      jobs.map(({ summary }) => summary),
    ),
    ...measure(
      WORKERS,
      workers.filter(({ state }) => state === 'ALIVE').map((worker) => [{ worker: worker.id }, worker]),
    ),
    ...jobMetrics(jobs, nowMs),
  ];
}

export interface WorkerFacts {
  readonly id: string;
  readonly registered: boolean;
  readonly draining: boolean;
  readonly drivers: number;
  readonly executors: number;
}

const WORKER: Table<WorkerFacts> = {
  worker_registered: ['1 while a master has accepted this worker.', (worker) => Number(worker.registered)],
  worker_drivers: ['Drivers that run on this worker.', (worker) => worker.drivers],
  worker_executors: ['Executors that run on this worker.', (worker) => worker.executors],
};

export function workerMetrics(worker: WorkerFacts): Metric[] {
  const labels = { worker: worker.id };
  return [
    ...measure(WORKER, [[labels, worker]]),
    ...measure(usageTable('worker', 'the worker'), [[labels, processUsage()]]),
  ];
}
