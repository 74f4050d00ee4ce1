import { toErrorInfo } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { TaskEnded, TaskSpec } from '@millrace/common/generated/executor';
import type { RunReport, StageReport, TaskReport } from '@millrace/common/generated/telemetry';
import type { SchedulerEffect, SchedulerEvent } from '../scheduler/protocol.js';
import type { Attempt, Stage } from '../scheduler/stage.js';

const MAX_TASKS_SHOWN = 32;
const MAX_STAGES_SHOWN = 32;
const MAX_OPERATORS_SHOWN = 32;
const MAX_MESSAGE_CHARS = 2000;
const OUTCOMES = { succeeded: 'SUCCEEDED', failed: 'FAILED', blockMissing: 'LOST', killed: 'KILLED' } as const;
const INTEREST: Record<TaskReport['state'], number> = { FAILED: 3, LOST: 3, RUNNING: 2, KILLED: 1, SUCCEEDED: 1 };

/** An error at a size that can be repeated in many tasks of a report. */
export function briefly({ message, frames, cause, ...rest }: ErrorInfo): ErrorInfo {
  return {
    ...rest,
    message: message.slice(0, MAX_MESSAGE_CHARS),
    frames: frames.slice(0, 10),
    cause: cause && briefly(cause),
  };
}

const mostTelling = (tasks: readonly TaskReport[]): TaskReport[] =>
  tasks
    .toSorted((a, b) => INTEREST[b.state] - INTEREST[a.state] || b.durationMs - a.durationMs)
    .slice(0, MAX_TASKS_SHOWN);

/** A copy that later events leave alone, with durations up to `nowMs` for what still runs. */
export function snapshotOf(run: RunReport, nowMs: number): RunReport {
  const upToNow = <T extends { startedAt: number; durationMs: number }>(part: T, runs: boolean): T => ({
    ...part,
    durationMs: runs ? nowMs - part.startedAt : part.durationMs,
  });
  const stages = run.stages.map((stage) => ({
    ...upToNow(stage, stage.running > 0),
    tasks: mostTelling(stage.tasks.map((task) => upToNow(task, task.state === 'RUNNING'))).sort((a, b) => a.id - b.id),
  }));
  return { ...upToNow(run, run.state === 'RUNNING'), stages };
}

export interface ActivityListener {
  onTaskEnded(task: TaskReport, stage: StageReport): void;
  /** `signal` is the job's, by which a stream knows its own. */
  onRunEnded(run: RunReport, signal: AbortSignal | undefined): void;
}

interface RunningTask {
  readonly task: TaskReport;
  readonly stage: StageReport;
  readonly runs: readonly RunReport[];
}

/** Follows jobs, stages and tasks by watching what goes into the scheduler and what comes out. */
export class Activity {
  readonly #attemptOf: (taskId: number) => Attempt | undefined;
  readonly #listener: ActivityListener;
  readonly #runs = new Map<number, { readonly run: RunReport; readonly signal: AbortSignal | undefined }>();
  readonly #stages = new WeakMap<Stage, StageReport>();
  readonly #tasks = new Map<number, RunningTask>();

  constructor(attemptOf: (taskId: number) => Attempt | undefined, listener: ActivityListener) {
    this.#attemptOf = attemptOf;
    this.#listener = listener;
  }

  /** Oldest first. They are live: see `snapshotOf`. */
  get runs(): RunReport[] {
    return Array.from(this.#runs.values(), ({ run }) => run);
  }

  /** Call it when the scheduler has handled `event`, before its effects are carried out. */
  observe(event: SchedulerEvent, effects: readonly SchedulerEffect[], nowMs: number): void {
    if (event.kind === 'jobSubmitted') {
      const { jobId: id, job } = event;
      const run: RunReport = {
        id,
        name: job.name,
        state: 'RUNNING',
        startedAt: nowMs,
        durationMs: 0,
        tasks: 0,
        failedTasks: 0,
        stages: [],
      };
      this.#runs.set(id, { run, signal: job.signal });
    } else if (event.kind === 'taskEnded') {
      this.#taskEnded(event.ended, nowMs);
    } else if (event.kind === 'executorLost') {
      const error = { name: 'Error', message: `Its executor was lost: ${event.reason}`, frames: [], fromEngine: true };
      for (const [id, { task }] of this.#tasks)
        if (task.executorId === event.executorId) this.#end(id, 'LOST', error, nowMs);
    }
    for (const effect of effects) {
      if (effect.kind === 'launch') for (const spec of effect.tasks) this.#launched(spec, effect.executorId, nowMs);
      else if (effect.kind === 'kill') this.#end(effect.taskId, 'KILLED', undefined, nowMs);
    }
    for (const effect of effects) {
      if (effect.kind === 'jobSucceeded') this.#runEnded(effect.jobId, undefined, nowMs);
      else if (effect.kind === 'jobFailed') this.#runEnded(effect.jobId, briefly(toErrorInfo(effect.error)), nowMs);
    }
  }

  #launched({ id, partition, attempt }: TaskSpec, executorId: string, nowMs: number): void {
    const scheduled = this.#attemptOf(id);
    if (!scheduled) return;
    const stage = this.#stageOf(scheduled, nowMs);
    const runs = [...scheduled.stage.jobs].flatMap((job) => this.#runs.get(job.id)?.run ?? []);
    for (const run of runs) {
      run.tasks++;
      if (!run.stages.includes(stage) && run.stages.push(stage) > MAX_STAGES_SHOWN) run.stages.shift();
    }
    const task: TaskReport = { id, partition, attempt, executorId, state: 'RUNNING', startedAt: nowMs, durationMs: 0 };
    stage.running++;
    if (stage.tasks.push(task) > 2 * MAX_TASKS_SHOWN) stage.tasks = mostTelling(stage.tasks);
    this.#tasks.set(id, { task, stage, runs });
  }

  #stageOf({ stage, code }: Attempt, nowMs: number): StageReport {
    const report = this.#stages.get(stage) ?? {
      name: stage.name,
      operators: Array.from(code.computes.keys(), ({ name }) => name)
        .slice(0, MAX_OPERATORS_SHOWN)
        .reverse(),
      partitions: stage.launchable.size + stage.running.size,
      ...{ startedAt: nowMs, durationMs: 0, running: 0, succeeded: 0, failed: 0, shuffleWriteBytes: 0, tasks: [] },
    };
    this.#stages.set(stage, report);
    return report;
  }

  #taskEnded({ id, outcome }: TaskEnded, nowMs: number): void {
    const stage = this.#tasks.get(id)?.stage;
    if (stage && outcome?.$case === 'succeeded') {
      for (const { offsets } of outcome.value.shuffleBlocks) stage.shuffleWriteBytes += offsets.at(-1) ?? 0;
    }
    const error = outcome?.$case === 'failed' ? briefly(outcome.value) : undefined;
    this.#end(id, OUTCOMES[outcome?.$case ?? 'killed'], error, nowMs);
  }

  #end(taskId: number, state: TaskReport['state'], error: ErrorInfo | undefined, nowMs: number): void {
    const running = this.#tasks.get(taskId);
    if (!running) return;
    const { task, stage, runs } = running;
    this.#tasks.delete(taskId);
    Object.assign(task, { state, error, durationMs: nowMs - task.startedAt });
    stage.running--;
    stage.durationMs = nowMs - stage.startedAt;
    // Lost output is computed again, so more can succeed than the stage needed at first.
    if (state === 'SUCCEEDED') stage.partitions = Math.max(stage.partitions, ++stage.succeeded);
    if (state === 'FAILED' || state === 'LOST') {
      stage.failed++;
      for (const run of runs) run.failedTasks++;
    }
    this.#listener.onTaskEnded(task, stage);
  }

  #runEnded(jobId: number, error: ErrorInfo | undefined, nowMs: number): void {
    const ended = this.#runs.get(jobId);
    if (!ended) return;
    this.#runs.delete(jobId);
    Object.assign(ended.run, { state: error ? 'FAILED' : 'SUCCEEDED', error, durationMs: nowMs - ended.run.startedAt });
    this.#listener.onRunEnded(ended.run, ended.signal);
  }
}
