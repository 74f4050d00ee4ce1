import { fromErrorInfo, MillraceError, required, unreachable } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { TaskEnded, TaskOutput, TaskSpec } from '@millrace/common/generated/executor';
import type { Job, Shuffle } from '@millrace/dataflow';
import { Outputs } from './outputs.js';
import { placements } from './placement.js';
import type { SchedulerEffect, SchedulerEvent, SchedulerOptions } from './protocol.js';
import { type Slot, Slots } from './slots.js';
import { type ActiveJob, type Attempt, Stage } from './stage.js';
import { planTask, type Survey, type Wish } from './survey.js';

/**
 * Cuts jobs into stages and tasks, as a synchronous state machine: an event goes in, and effects come out.
 *
 * It keeps no record of what depends on what. Whenever a job or an output comes or goes, it works out afresh which
 * stages the running jobs still need. So recovery from a loss is the same code as a first run.
 */
export class Scheduler {
  readonly #options: SchedulerOptions;
  readonly #slots = new Slots();
  readonly #outputs = new Outputs();
  /** The last stage of each running job, oldest job first. */
  readonly #jobs = new Map<ActiveJob, Stage>();
  readonly #mapStages = new Map<Shuffle, Stage>();
  readonly #attempts = new Map<number, Attempt>();
  /** Map partitions that have added to accumulators. One that is computed again must not add again. */
  readonly #accumulated = new WeakMap<Shuffle, Set<number>>();
  readonly #releasing = new Set<string>();
  /** The stages that running jobs need, in the order in which they get slots. */
  #needed = new Set<Stage>();
  #needsPlan = false;
  #nextTaskId = 0;
  #timerAtMs: number | undefined;
  #effects: SchedulerEffect[] = [];

  constructor(options: SchedulerOptions) {
    this.#options = options;
  }

  handle(event: SchedulerEvent, nowMs: number): SchedulerEffect[] {
    this.#effects = [];
    this.#apply(event);
    do {
      while (this.#needsPlan) this.#plan();
      this.#launch(nowMs);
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
        break;
      default:
        unreachable(event);
    }
  }

  #submit(id: number, { name, node, partitions, consumer }: Job<unknown, unknown>): void {
    const job: ActiveJob = { id, partitions, results: new Map(), groups: new Set() };
    this.#jobs.set(job, new Stage(name, node, consumer, { kind: 'result', job }));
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
          for (const shuffle of found.missing) stages.add(this.#mapStage(shuffle));
        }
      } catch (error) {
        this.#fail([job], error);
      }
    }
    for (const stage of this.#needed) if (!surveys.has(stage)) this.#abandon(stage);
    for (const [shuffle, stage] of this.#mapStages) if (!surveys.has(stage)) this.#mapStages.delete(shuffle);
    this.#needed = new Set(surveys.keys());
  }

  #mapStage(shuffle: Shuffle): Stage {
    const { name, node, write } = shuffle;
    const stage = this.#mapStages.get(shuffle) ?? new Stage(name, node, write, { kind: 'shuffle', shuffle });
    this.#mapStages.set(shuffle, stage);
    return stage;
  }

  #abandon(stage: Stage): void {
    for (const attempt of stage.running) {
      attempt.abandoned = true;
      this.#effects.push({ kind: 'kill', executorId: attempt.slot.executorId, taskId: attempt.id });
    }
    stage.running.clear();
  }

  #launch(nowMs: number): void {
    for (const stage of this.#needed) {
      if (stage.launchable.size === 0) continue;
      stage.lastProgressMs ??= nowMs;
      const outOfPatience = nowMs >= stage.lastProgressMs + this.#options.localityWaitMs;
      const { packed } = required(stage.code, "a stage's code");
      const byExecutor = new Map<string, TaskSpec[]>();
      try {
        for (const [partition, wish, slot] of placements(stage, this.#slots, outOfPatience)) {
          const task = this.#start(stage, partition, wish, slot);
          byExecutor.set(slot.executorId, [...(byExecutor.get(slot.executorId) ?? []), task]);
          stage.lastProgressMs = nowMs;
        }
      } catch (error) {
        this.#fail(stage.jobs, error);
      }
      for (const [executorId, tasks] of byExecutor)
        this.#effects.push({ kind: 'launch', executorId, code: packed, tasks });
    }
  }

  #start(stage: Stage, partition: number, { resident }: Wish, slot: Slot): TaskSpec {
    const { packed, computes } = required(stage.code, "a stage's code");
    const plan = this.#options.encode(planTask(stage.node, partition, this.#outputs, computes));
    const attempt: Attempt = { id: this.#nextTaskId++, stage, partition, slot, code: packed, abandoned: false };
    this.#attempts.set(attempt.id, attempt);
    this.#slots.occupy(slot);
    stage.running.add(attempt);
    stage.launchable.delete(partition);
    if (resident) {
      const home = this.#slots.homeOf(resident);
      if (home && home !== slot) {
        const release = { blocks: [], residents: [`${resident.residence}/${resident.partition}`], slot: home.index };
        this.#effects.push({ kind: 'release', executorId: home.executorId, release });
      }
      this.#slots.setHome(resident, slot);
    }
    return { id: attempt.id, slot: slot.index, partition, attempt: stage.history(partition).launched++, plan };
  }

  #end(attempt: Attempt): void {
    this.#attempts.delete(attempt.id);
    this.#slots.vacate(attempt.slot);
    attempt.stage.running.delete(attempt);
  }

  #taskEnded({ id, outcome }: TaskEnded): void {
    const attempt = this.#attempts.get(id);
    if (!attempt) return;
    this.#end(attempt);
    if (attempt.abandoned) {
      if (outcome?.$case !== 'succeeded') return;
      const { shuffleBlocks, cached } = outcome.value;
      this.#discard([...shuffleBlocks.map((block) => block.id), ...cached.flatMap(({ blockIds }) => blockIds)]);
      return;
    }
    switch (outcome?.$case) {
      case 'succeeded':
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

  #succeeded({ stage, partition, slot, code }: Attempt, output: TaskOutput): void {
    for (const cached of output.cached) {
      const holders = cached.holders.filter((holder) => this.#slots.has(holder));
      if (!this.#outputs.addCached({ ...cached, holders })) this.#discard(cached.blockIds);
    }
    const { lastFailure } = stage.history(partition);
    if (lastFailure) {
      const message = `Task ${partition} of ${stage.name} succeeded on a retry, after: ${lastFailure.message}`;
      this.#effects.push({ kind: 'warn', message });
    }
    const { goal } = stage;
    if (output.accumulated.length > 0 && (goal.kind === 'result' || this.#firstToAccumulate(goal.shuffle, partition))) {
      this.#effects.push({ kind: 'accumulate', code, accumulated: output.accumulated });
    }
    if (goal.kind === 'result') {
      goal.job.results.set(partition, output.value);
      this.#finishIfDone(goal.job);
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

  #failed({ stage, partition, slot }: Attempt, error: ErrorInfo): void {
    const history = stage.history(partition);
    const message = error.fromEngine ? error.message : `${error.name}: ${error.message}`;
    history.lastFailure = { executorId: slot.executorId, message };
    this.#needsPlan = true;
    if (++history.failures < this.#options.maxFailures) return;
    const times = history.failures === 1 ? 'once' : `${history.failures} times`;
    const summary = `${message}\nTask ${partition} of ${stage.name} failed ${times}, last on executor ${slot.executorId}.`;
    const cause = error.code === 'OPERATOR_FAILED' && error.cause ? error.cause : error;
    const info = { name: 'MillraceError', code: 'TASK_FAILED', message: summary, frames: [], fromEngine: true };
    this.#fail(stage.jobs, fromErrorInfo({ ...info, hint: cause.hint, cause }));
  }

  /** An attempt that ended through no fault of its own. It is bounded too, for a task that kills each executor. */
  #lost({ stage, partition }: Attempt, reason: string): void {
    const history = stage.history(partition);
    this.#needsPlan = true;
    if (++history.losses < this.#options.maxLosses) return;
    const message = `Task ${partition} of ${stage.name} lost its executor or its input ${history.losses} times. ${reason}`;
    this.#fail(stage.jobs, new MillraceError('TASK_LOST', message));
  }

  #executorLost(executorId: string, reason: string): void {
    this.#slots.remove(executorId);
    this.#outputs.dropExecutor(executorId);
    this.#needsPlan = true;
    for (const attempt of this.#attempts.values()) {
      if (attempt.slot.executorId !== executorId) continue;
      this.#end(attempt);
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

  /** A task that is left waiting beside a free slot waits for its home, and must look again when its patience ends. */
  #setTimer(): void {
    const waiting = this.#slots.anyFree ? [...this.#needed].filter((stage) => stage.launchable.size > 0) : [];
    const since = Math.min(...waiting.map((stage) => required(stage.lastProgressMs, 'the start of a wait')));
    const atMs = waiting.length > 0 ? since + this.#options.localityWaitMs : undefined;
    if (atMs !== this.#timerAtMs) this.#effects.push({ kind: 'setTimer', atMs });
    this.#timerAtMs = atMs;
  }
}
