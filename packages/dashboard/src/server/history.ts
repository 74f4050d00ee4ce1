// What drivers have reported, in memory and bounded. It goes by job, so it outlasts a driver's attempt.
import type {
  Counters,
  EventReport,
  RunReport,
  StreamReport,
  StreamTotals,
  Telemetry,
  Usage,
} from '@millrace/common/generated/telemetry';
import {
  type BatchDetail,
  HISTORY_LIMITS,
  type JobEvent,
  type RunDetail,
  type StreamSample,
  type UsageSample,
} from '../api.js';

const MAX_STREAMS = 64;
const MAX_ENDED_PROCESSES = 32;
const MAX_QUIET_JOBS = 20;
const QUIET_AFTER_MS = 60_000;

const EVENTS: Record<EventReport['kind'], Pick<JobEvent, 'kind' | 'level'>> = {
  EXECUTOR_ADDED: { kind: 'executor-added', level: 'info' },
  EXECUTOR_LOST: { kind: 'executor-lost', level: 'warning' },
  TASK_FAILED: { kind: 'task-failed', level: 'warning' },
  RECEIVER_FAILED: { kind: 'receiver-failed', level: 'warning' },
  STREAM_STARTED: { kind: 'stream-started', level: 'info' },
  STREAM_STOPPED: { kind: 'stream-ended', level: 'info' },
  STREAM_FAILED: { kind: 'stream-ended', level: 'error' },
};

/** Numbers the entries of all of a job's lists, so that one cursor serves them all. */
interface Sequence {
  last: number;
}

/** The latest entries of a list. */
export class Ring<T> {
  readonly #entries: { readonly seq: number; readonly value: T }[] = [];
  readonly #sequence: Sequence;
  readonly #limit: number;

  constructor(sequence: Sequence, limit: number) {
    this.#sequence = sequence;
    this.#limit = limit;
  }

  get latest(): T | undefined {
    return this.#entries.at(-1)?.value;
  }

  add(make: (seq: number) => T): void {
    const seq = ++this.#sequence.last;
    if (this.#entries.push({ seq, value: make(seq) }) > this.#limit) this.#entries.shift();
  }

  get(seq: number): T | undefined {
    return this.#entries.find((entry) => entry.seq === seq)?.value;
  }

  after(seq: number): T[] {
    return this.#entries.slice(this.#entries.findLastIndex((entry) => entry.seq <= seq) + 1).map(({ value }) => value);
  }

  last(count: number): T[] {
    return this.#entries.slice(-count).map(({ value }) => value);
  }
}

/** Who reports. */
export interface Origin {
  readonly appId: string;
  readonly attempt: number;
}

export interface StreamHistory {
  report: StreamReport;
  origin: Origin;
  /** Of its runs before this one. */
  earlier: StreamTotals;
  readonly samples: Ring<StreamSample>;
  readonly batches: Ring<BatchDetail>;
}

export interface ProcessHistory {
  readonly origin: Origin;
  readonly executorId: string | undefined;
  usage: Usage;
  /** Whether its application's last report had it. */
  live: boolean;
  readonly samples: Ring<UsageSample>;
}

export const processKey = ({ appId, attempt }: Origin, executorId: string | undefined): string =>
  executorId === undefined ? `driver-${attempt}` : `${appId}/${executorId}`;

const NO_TOTALS: StreamTotals = { batches: 0, records: 0, deadLetters: 0, lateRows: 0, processingMs: 0 };

export function totalsOf({ earlier, report }: StreamHistory): StreamTotals {
  const totals = { ...earlier };
  for (const field of Object.keys(totals) as (keyof StreamTotals)[]) totals[field] += report.totals?.[field] ?? 0;
  return totals;
}

export const runDetail = (run: RunReport, seq = 0): RunDetail => ({ ...run, seq });

/** Removes the first entries that are over, until at most `keep` such are left. */
function forget<K, V>(map: Map<K, V>, isOver: (value: V) => boolean, keep: number): void {
  const over = [...map].filter(([, value]) => isOver(value));
  for (const [key] of over.slice(0, Math.max(0, over.length - keep))) map.delete(key);
}

export class JobHistory {
  readonly #sequence: Sequence = { last: 0 };
  /** Tells this history's cursors from those of another master. */
  readonly #epoch = Math.random().toString(36).slice(2);
  /** The last report of each of the latest attempt's applications. */
  readonly #latest = new Map<
    string,
    { readonly report: Telemetry; readonly origin: Origin; readonly receivedAt: number }
  >();
  readonly #counters: Counters = { succeededTasks: 0, failedTasks: 0, lostExecutors: 0 };
  readonly streams = new Map<string, StreamHistory>();
  readonly processes = new Map<string, ProcessHistory>();
  readonly runs = new Ring<RunDetail>(this.#sequence, HISTORY_LIMITS.runs);
  readonly events = new Ring<JobEvent>(this.#sequence, HISTORY_LIMITS.events);
  /** Names the events that a master has added from its own records. */
  toldEvents: ReadonlySet<string> = new Set();
  reportedAt: number | undefined;
  touchedAt = 0;

  get cursor(): string {
    return `${this.#epoch}.${this.#sequence.last}`;
  }

  /** Over all attempts. */
  get counters(): Readonly<Counters> {
    return this.#counters;
  }

  /** Undefined for a cursor that this history did not give. */
  seqOf(cursor: string | undefined): number | undefined {
    const [epoch, seq] = cursor?.split('.') ?? [];
    return epoch === this.#epoch && Number(seq) <= this.#sequence.last ? Number(seq) : undefined;
  }

  lastReportOf(appId: string): { readonly report: Telemetry; readonly receivedAt: number } | undefined {
    return this.#latest.get(appId);
  }

  receive(origin: Origin, report: Telemetry, nowMs: number): void {
    const before = this.#latest.get(origin.appId)?.report.counters;
    for (const field of Object.keys(this.#counters) as (keyof Counters)[]) {
      this.#counters[field] += (report.counters?.[field] ?? 0) - (before?.[field] ?? 0);
    }
    this.#latest.set(origin.appId, { report, origin, receivedAt: nowMs });
    forget(this.#latest, (old) => old.origin.attempt < origin.attempt, 0);
    forget(this.#latest, ({ receivedAt }) => nowMs - receivedAt > QUIET_AFTER_MS, MAX_QUIET_JOBS);
    this.reportedAt = nowMs;
    for (const { kind, ...event } of report.events) this.events.add(() => ({ ...event, ...EVENTS[kind] }));
    for (const run of report.endedRuns) this.runs.add((seq) => runDetail(run, seq));
    for (const stream of report.streams) this.#receiveStream(origin, stream);
    forget(this.streams, (old) => old.report.state !== 'ACTIVE' || old.origin.attempt < origin.attempt, MAX_STREAMS);
    for (const process of this.processes.values()) {
      if (process.origin.appId === origin.appId || process.origin.attempt < origin.attempt) process.live = false;
    }
    for (const { executorId, usage } of report.processes) if (usage) this.#receiveUsage(origin, executorId, usage);
    forget(this.processes, ({ live }) => !live, MAX_ENDED_PROCESSES);
  }

  #receiveStream(origin: Origin, report: StreamReport): void {
    const stream = this.streams.get(report.name) ?? {
      ...{ report, origin, earlier: NO_TOTALS },
      samples: new Ring<StreamSample>(this.#sequence, HISTORY_LIMITS.samples),
      batches: new Ring<BatchDetail>(this.#sequence, HISTORY_LIMITS.batches),
    };
    if (stream.report.startedAt !== report.startedAt) stream.earlier = totalsOf(stream);
    this.streams.set(report.name, Object.assign(stream, { report, origin }));
    const { attempt } = origin;
    const { sample, name: streamId } = report;
    // With the spread first, V8 takes twice the memory for each point.
    if (sample) stream.samples.add(() => ({ attempt, ...sample }));
    for (const batch of report.batches) {
      const runs = batch.runs.map((run) => runDetail(run));
      stream.batches.add((seq) => ({
        ...batch,
        seq,
        attempt,
        streamId,
        state: batch.error ? 'FAILED' : 'COMMITTED',
        runs,
      }));
    }
  }

  #receiveUsage(origin: Origin, executorId: string | undefined, usage: Usage): void {
    const key = processKey(origin, executorId);
    const known = this.processes.get(key);
    const samples = known?.samples ?? new Ring<UsageSample>(this.#sequence, HISTORY_LIMITS.usage);
    this.processes.set(key, { origin, executorId, usage, live: true, samples });
    // An executor's heartbeat may be reported twice.
    if (known && usage.at <= known.usage.at) return;
    const share = (field: 'gcMs' | 'cpuMs'): number =>
      known ? Math.max(0, usage[field] - known.usage[field]) / (usage.at - known.usage.at) : 0;
    const { at, rssBytes, heapUsedBytes } = usage;
    samples.add(() => ({ at, rssBytes, heapUsedBytes, gcShare: share('gcMs'), cpuShare: share('cpuMs') }));
  }
}

/** The histories of the jobs that run, and of the latest that no longer report. */
export class Histories {
  readonly #byJob = new Map<string, JobHistory>();

  find(jobId: string): JobHistory | undefined {
    return this.#byJob.get(jobId);
  }

  open(jobId: string, nowMs: number): JobHistory {
    const history = this.#byJob.get(jobId) ?? new JobHistory();
    // The map is in order of last use.
    const isNew = !this.#byJob.delete(jobId);
    this.#byJob.set(jobId, history);
    history.touchedAt = nowMs;
    if (isNew) forget(this.#byJob, ({ touchedAt }) => nowMs - touchedAt > QUIET_AFTER_MS, MAX_QUIET_JOBS);
    return history;
  }
}
