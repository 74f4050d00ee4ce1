import { type Config, createLogger, processUsage, watchOutages } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type {
  Counters,
  EventReport,
  RunReport,
  StageReport,
  StreamReport,
  TaskReport,
  Telemetry,
  Usage,
} from '@millrace/common/generated/telemetry';
import type { Roster } from '../roster.js';
import type { Attempt } from '../scheduler/stage.js';
import { Activity, snapshotOf } from './activity.js';
import { ProgressBar } from './progress-bar.js';

const log = createLogger('driver');

/** What one report holds at most, however long it has been since the last. */
const MAX_EVENTS = 50;
const MAX_TASK_EVENTS = 3;
const MAX_RUNS = 10;
const MAX_ENDED_STREAMS = 10;
const REPEAT_AFTER_MS = 10_000;

/** A stream, as the collector sees it. */
export interface StreamProbe {
  /** The signal that its jobs carry. */
  readonly signal: AbortSignal;
  onRunEnded(run: RunReport): void;
  /** How it stands, with what is new since the last call. */
  report(nowMs: number): StreamReport;
}

function append<T>(list: T[], item: T, limit: number): void {
  if (list.push(item) > limit) list.shift();
}

/** Gathers what a driver reports about itself. It works per task and per batch, and its memory is bounded. */
export class Collector {
  readonly activity: Activity;
  readonly #counters: Counters = { succeededTasks: 0, failedTasks: 0, lostExecutors: 0 };
  readonly #usage = new Map<string, Usage>();
  readonly #streams = new Map<AbortSignal | undefined, StreamProbe>();
  readonly #endedStreams: StreamReport[] = [];
  readonly #endedRuns: RunReport[] = [];
  readonly #events: EventReport[] = [];
  readonly #bar: ProgressBar | undefined;
  #taskEvents = 0;
  #outage: { readonly at: number; readonly message: string } | undefined;

  constructor(config: Config, roster: Roster, attemptOf: (taskId: number) => Attempt | undefined, ended: AbortSignal) {
    this.activity = new Activity(attemptOf, {
      onTaskEnded: (task, stage) => this.#taskEnded(task, stage),
      onRunEnded: (run, signal) => {
        this.#bar?.erase();
        const stream = this.#streams.get(signal);
        if (stream) stream.onRunEnded(run);
        else append(this.#endedRuns, run, MAX_RUNS);
      },
    });
    if (process.stderr.isTTY && process.env.TERM !== 'dumb' && config.get('ui.showConsoleProgress')) {
      this.#bar = new ProgressBar(process.stderr, () => (this.hasStreams ? undefined : this.activity.runs[0]), ended);
    }
    roster.on('added', ({ id, cores }) =>
      this.note('EXECUTOR_ADDED', `Executor ${id} joined with ${cores} ${cores === 1 ? 'core' : 'cores'}.`),
    );
    roster.on('lost', (id, reason) => {
      this.#usage.delete(id);
      this.#counters.lostExecutors++;
      this.note('EXECUTOR_LOST', `Executor ${id} was lost: ${reason}`);
    });
    roster.on('message', ({ id }, { $case, value }) => {
      if ($case === 'heartbeat') this.#usage.set(id, value);
      if ($case !== 'outage') return;
      // The executor has a log of its own, but the driver's is where people look. Its threads mostly say the same.
      const isNews = this.outageSince(Date.now() - REPEAT_AFTER_MS) !== value;
      if (isNews && id !== 'local') log.warn(`On executor ${id}: ${value}`);
      this.#noteOutage(value);
    });
    ended.addEventListener(
      'abort',
      watchOutages((message) => this.#noteOutage(message)),
    );
  }

  get hasStreams(): boolean {
    return this.#streams.size > 0;
  }

  note(kind: EventReport['kind'], message: string, error?: ErrorInfo): void {
    append(this.#events, { at: Date.now(), kind, message, error }, MAX_EVENTS);
  }

  /** The latest warning of an outside service that fails, unless it came before `sinceMs`. */
  outageSince(sinceMs: number): string | undefined {
    return this.#outage && this.#outage.at >= sinceMs ? this.#outage.message : undefined;
  }

  /** Returns the function that takes the stream's last report. */
  watch(stream: StreamProbe): () => void {
    this.#streams.set(stream.signal, stream);
    return () => {
      this.#streams.delete(stream.signal);
      append(this.#endedStreams, stream.report(Date.now()), MAX_ENDED_STREAMS);
    };
  }

  /** Each call takes what is new since the last, so there must be one reader. */
  report(): Telemetry {
    const at = Date.now();
    // An executor inside this process is no process of its own.
    const executors = [...this.#usage].filter(([id]) => id !== 'local');
    this.#taskEvents = 0;
    return {
      at,
      processes: [{ usage: processUsage() }, ...executors.map(([executorId, usage]) => ({ executorId, usage }))],
      streams: [...this.#endedStreams.splice(0), ...Array.from(this.#streams.values(), (stream) => stream.report(at))],
      activeRuns: this.activity.runs.slice(0, MAX_RUNS).map((run) => snapshotOf(run, at)),
      endedRuns: this.#endedRuns.splice(0).map((run) => snapshotOf(run, at)),
      events: this.#events.splice(0),
      counters: { ...this.#counters },
    };
  }

  #noteOutage(message: string): void {
    this.#outage = { at: Date.now(), message };
  }

  #taskEnded({ state, partition, executorId, error }: TaskReport, stage: StageReport): void {
    if (state === 'SUCCEEDED') this.#counters.succeededTasks++;
    if (state === 'FAILED' || state === 'LOST') this.#counters.failedTasks++;
    if (state !== 'FAILED' || this.#taskEvents++ >= MAX_TASK_EVENTS) return;
    this.note('TASK_FAILED', `Task ${partition} of ${stage.name} failed on executor ${executorId}.`, error);
  }
}
