import { required, unreachable } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { TaskEnded, TaskOutput } from '@millrace/common/generated/executor';
import { type Job, resultTooLarge, type Shuffle } from '@millrace/dataflow';
import { Attempts } from './attempts.js';
import { countFailure, countLoss, timedOut } from './failures.js';
import { Launcher } from './launcher.js';
import { Outputs } from './outputs.js';
import type { SchedulerEffect, SchedulerEvent, SchedulerOptions } from './protocol.js';
import { Slots } from './slots.js';
import { type ActiveJob, type Attempt, Stage } from './stage.js';
import type { Survey } from './survey.js';

/**
 * Cuts jobs into stages and tasks, as a synchronous state machine: an event goes in, and effects come out.
 *
 * It keeps no record of what depends on what. Whenever a job or an output comes or goes, it works out afresh which
 * stages the running jobs still need. So recovery from a loss is the same code as a first run.
 */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #launcher: Launcher;
  readonly #slots = new Slots();
  readonly #outputs = new Outputs();
  /** The last stage of each running job, oldest job first. */
  readonly #jobs = new Map<ActiveJob, Stage>();
  readonly #mapStages = new Map<Shuffle, Stage>();
  readonly #attempts = new Attempts(this.#slots, (effect) => this.#effects.push(effect));
  /** Map partitions that have added to accumulators. One that is computed again must not add again. */
  readonly #accumulated = new WeakMap<Shuffle, Set<number>>();
  readonly #releasing = new Set<string>();
  /** The stages that running jobs need, in the order in which they get slots. */
  #needed = new Set<Stage>();
  #needsPlan = false;
  #nowMs = 0;
  #timerAtMs: number | undefined;
  #effects: SchedulerEffect[] = [];

  constructor(options: SchedulerOptions) {
    this.#options = options;
    this.#launcher = new Launcher(options, {
      slots: this.#slots,
      outputs: this.#outputs,
      attempts: this.#attempts,
      emit: (effect) => this.#effects.push(effect),
      fail: (stage, error) => this.#fail(stage.jobs, error),
    });
  }

  /** A task that is running. */
  attempt(taskId: number): Attempt | undefined {
    return this.#attempts.get(taskId);
  }

  handle(event: SchedulerEvent, nowMs: number): SchedulerEffect[] {
    this.#effects = [];
    this.#nowMs = nowMs;
    this.#apply(event);
    do {
      while (this.#needsPlan) this.#plan();
      this.#launcher.launch(this.#needed, nowMs);
      if (!this.#needsPlan) this.#launcher.speculate(this.#needed, nowMs);
    } while (this.#needsPlan);
    this.#release();
    this.#setTimer();
    return this.#effects;
  }

  #apply(event: SchedulerEvent): void {
    switch (event.kind) {
      case 'jobSubmitted':
        this.#submit(event.jobId, event.job);
        break;
      case 'jobCancelled':
        this.#fail(
          [...this.#jobs.keys()].filter(({ id }) => id === event.jobId),
          event.reason,
        );
        break;
      case 'executorAdded':
        this.#slots.add(event.executor);
        break;
      case 'executorRetiring':
        this.#slots.remove(event.executorId);
        break;
      case 'executorLost':
        this.#executorLost(event.executorId, event.reason);
        break;
      case 'taskEnded':
        this.#taskEnded(event.ended);
        break;
      case 'released':
        for (const group of event.groups) this.#releasing.add(group);
        break;
      case 'timerFired':
        this.#timerAtMs = undefined;
        this.#endOverdue();
        break;
      default:
        unreachable(event);
    }
  }

  #submit(
    id: number,
    { name, maxResultBytes = Infinity, node, partitions, consumer, badRecords }: Job<unknown, unknown>,
  ): void {
    const job: ActiveJob = { id, partitions, results: new Map(), maxResultBytes, resultBytes: 0, groups: new Set() };
    this.#jobs.set(job, new Stage(name, node, consumer, { kind: 'result', job }, badRecords));
    this.#needsPlan = true;
    this.#finishIfDone(job);
  }

  #finishIfDone(job: ActiveJob): void {
    if (job.results.size < job.partitions.length) return;
    const results = job.partitions.map((partition) => required(job.results.get(partition), 'a result'));
    this.#effects.push({ kind: 'jobSucceeded', jobId: job.id, results });
    this.#jobs.delete(job);
    this.#needsPlan = true;
  }

  #fail(jobs: Iterable<ActiveJob>, error: unknown): void {
    for (const job of jobs) {
      if (this.#jobs.delete(job)) this.#effects.push({ kind: 'jobFailed', jobId: job.id, error });
    }
    this.#needsPlan = true;
  }

  /** Finds the stages that the jobs need now, and drops the others. Every closure is packed before any task starts. */
  #plan(): void {
    this.#needsPlan = false;
    const surveys = new Map<Stage, Survey>();
    for (const stage of this.#needed) stage.jobs.clear();
    for (const [job, last] of this.#jobs) {
      const stages = new Set([last]);
      try {
        for (const stage of stages) {
          const found = surveys.get(stage) ?? stage.refresh(this.#outputs, this.#options.pack);
          surveys.set(stage, found);
          stage.jobs.add(job);
          for (const group of found.groups) job.groups.add(group);
          for (const shuffle of found.missing) stages.add(this.#mapStage(shuffle, stage));
        }
      } catch (error) {
        this.#fail([job], error);
      }
    }
    for (const stage of this.#needed) if (!surveys.has(stage)) this.#attempts.abandonStage(stage);
    for (const [shuffle, stage] of this.#mapStages) if (!surveys.has(stage)) this.#mapStages.delete(shuffle);
    this.#needed = new Set(surveys.keys());
  }

  #mapStage(shuffle: Shuffle, { badRecords }: Stage): Stage {
    const { name, node, write } = shuffle;
    const stage =
      this.#mapStages.get(shuffle) ?? new Stage(name, node, write, { kind: 'shuffle', shuffle }, badRecords);
    this.#mapStages.set(shuffle, stage);
    return stage;
  }

  #endOverdue(): void {
    const { timeoutMs } = this.#options;
    if (timeoutMs === undefined) return;
    for (const attempt of this.#attempts.all) {
      if (attempt.abandoned || this.#nowMs < attempt.startedAtMs + timeoutMs) continue;
      this.#attempts.abandon(attempt);
      this.#failed(attempt, timedOut(timeoutMs));
    }
  }

  #taskEnded({ id, outcome, smallBlocks }: TaskEnded): void {
    const attempt = this.#attempts.get(id);
    if (!attempt) return;
    if (!attempt.abandoned && outcome?.$case === 'succeeded') this.#attempts.choose(attempt);
    this.#attempts.end(attempt);
    if (attempt.abandoned) {
      if (outcome?.$case !== 'succeeded') return;
      const { shuffleBlocks, cached } = outcome.value;
      this.#discard([...shuffleBlocks.map((block) => block.id), ...cached.flatMap(({ blockIds }) => blockIds)]);
      return;
    }
    switch (outcome?.$case) {
      case 'succeeded':
        for (const block of smallBlocks) this.#outputs.small.add(block);
        this.#succeeded(attempt, outcome.value);
        break;
      case 'failed':
        this.#failed(attempt, outcome.value);
        break;
      case 'blockMissing':
        this.#outputs.dropUnreadable(outcome.value.blockId, outcome.value.holders);
        this.#lost(attempt, outcome.value.reason);
        break;
      case 'killed':
      case undefined:
        this.#lost(attempt, 'Its thread was ended.');
        break;
      default:
        unreachable(outcome);
    }
  }

  #succeeded({ stage, partition, slot, code, startedAtMs }: Attempt, output: TaskOutput): void {
    stage.durationsMs.push(this.#nowMs - startedAtMs);
    for (const cached of output.cached) {
      const holders = cached.holders.filter((holder) => this.#slots.has(holder));
      if (!this.#outputs.addCached({ ...cached, holders })) this.#discard(cached.blockIds);
    }
    const { lastFailure } = stage.history(partition);
    if (lastFailure) {
      const message = `Task ${partition} of ${stage.name} succeeded on a retry, after: ${lastFailure.message}`;
      this.#effects.push({ kind: 'warn', message });
    }
    const { goal, badRecords } = stage;
    if (badRecords && output.setAside.length > 0) {
      this.#effects.push({
        kind: 'setAside',
        log: badRecords,
        nodes: [...code.computes.keys()],
        records: output.setAside,
      });
    }
    if (output.accumulated.length > 0 && (goal.kind === 'result' || this.#firstToAccumulate(goal.shuffle, partition))) {
      this.#effects.push({ kind: 'accumulate', code: code.packed, accumulated: output.accumulated });
    }
    if (goal.kind === 'result') {
      goal.job.results.set(partition, output.value);
      goal.job.resultBytes += output.value.length;
      if (goal.job.resultBytes <= goal.job.maxResultBytes) this.#finishIfDone(goal.job);
      else this.#fail([goal.job], resultTooLarge(stage.name, goal.job.maxResultBytes));
    } else {
      this.#outputs.addShuffled(goal.shuffle, partition, slot.executorId, output.shuffleBlocks);
      if (this.#outputs.isComplete(goal.shuffle)) this.#needsPlan = true;
    }
  }

  #firstToAccumulate(shuffle: Shuffle, partition: number): boolean {
    const counted = this.#accumulated.get(shuffle) ?? new Set<number>();
    if (counted.has(partition)) return false;
    this.#accumulated.set(shuffle, counted.add(partition));
    return true;
  }

  #failed(attempt: Attempt, error: ErrorInfo): void {
    this.#retry(attempt, () => countFailure(attempt, error, this.#options.maxFailures));
  }

  #lost(attempt: Attempt, reason: string): void {
    this.#retry(attempt, () => countLoss(attempt, reason, this.#options.maxLosses));
  }

  /** While a rival runs, the partition has not failed. So a copy never costs a job one of its retries. */
  #retry(attempt: Attempt, count: () => Error | undefined): void {
    this.#needsPlan = true;
    const fatal = this.#attempts.rivalOf(attempt) ? undefined : count();
    if (fatal) this.#fail(attempt.stage.jobs, fatal);
  }

  #executorLost(executorId: string, reason: string): void {
    this.#slots.remove(executorId);
    this.#outputs.dropExecutor(executorId);
    this.#needsPlan = true;
    for (const attempt of this.#attempts.all) {
      if (attempt.slot.executorId !== executorId) continue;
      this.#attempts.end(attempt);
      if (!attempt.abandoned) this.#lost(attempt, `Executor ${executorId} was lost: ${reason}`);
    }
  }

  #discard(blocks: string[]): void {
    if (blocks.length > 0)
      this.#effects.push({ kind: 'release', executorId: undefined, release: { blocks, residents: [] } });
  }

  #release(): void {
    if (this.#releasing.size === 0) return;
    const jobs = [...this.#jobs.keys()];
    const unused = [...this.#releasing].filter((group) => !jobs.some((job) => job.groups.has(group)));
    if (unused.length === 0) return;
    for (const group of unused) {
      this.#releasing.delete(group);
      this.#outputs.dropGroup(group);
      this.#slots.dropResidence(group);
    }
    this.#effects.push({ kind: 'release', executorId: undefined, release: { blocks: unused, residents: unused } });
  }

  #setTimer(): void {
    const deadlineMs = (this.#attempts.oldest?.startedAtMs ?? Infinity) + (this.#options.timeoutMs ?? Infinity);
    const firstMs = Math.min(deadlineMs, this.#launcher.nextLookMs(this.#needed));
    const atMs = firstMs === Infinity ? undefined : firstMs;
    if (atMs !== this.#timerAtMs) this.#effects.push({ kind: 'setTimer', atMs });
    this.#timerAtMs = atMs;
  }
}
