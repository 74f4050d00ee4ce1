import { required } from '@millrace/common';
import type { TaskSpec } from '@millrace/common/generated/executor';
import type { AttemptOrder, Attempts } from './attempts.js';
import type { Outputs } from './outputs.js';
import { placements } from './placement.js';
import type { SchedulerEffect, SchedulerOptions } from './protocol.js';
import type { Slots } from './slots.js';
import { stragglers } from './speculation.js';
import type { Stage } from './stage.js';
import { planTask } from './survey.js';

/** The parts of the scheduler that launching reads and changes. */
interface Shared {
  readonly slots: Slots;
  readonly outputs: Outputs;
  readonly attempts: Attempts;
  emit(effect: SchedulerEffect): void;
  fail(stage: Stage, error: unknown): void;
}

type Start = (order: Omit<AttemptOrder, 'stage' | 'startedAtMs'>) => void;

/** Fills free slots: with waiting tasks, and then with copies of slow ones. */
export class Launcher {
  readonly #options: SchedulerOptions;
  readonly #shared: Shared;
  #speculateAtMs: number | undefined;

  constructor(options: SchedulerOptions, shared: Shared) {
    this.#options = options;
    this.#shared = shared;
  }

  launch(stages: Iterable<Stage>, nowMs: number): void {
    for (const stage of stages) {
      if (stage.launchable.size === 0) continue;
      stage.lastProgressMs ??= nowMs;
      const outOfPatience = nowMs >= stage.lastProgressMs + this.#options.localityWaitMs;
      this.#startAll(stage, nowMs, (start) => {
        for (const [partition, { resident }, slot] of placements(stage, this.#shared.slots, outOfPatience)) {
          start({ partition, slot, resident, isCopy: false });
          stage.lastProgressMs = nowMs;
        }
      });
    }
  }

  /** Call it after `launch`, so that copies get only the slots that no first attempt could use. */
  speculate(stages: Iterable<Stage>, nowMs: number): void {
    const { speculation } = this.#options;
    if (!speculation) return;
    const { slots, outputs, attempts } = this.#shared;
    if (this.#speculateAtMs !== undefined && nowMs >= this.#speculateAtMs) {
      this.#speculateAtMs = undefined;
      for (const stage of stages) {
        this.#startAll(stage, nowMs, (start) => {
          for (const [slow, slot] of stragglers(stage, speculation, { slots, outputs, nowMs })) {
            slow.copied = true;
            start({ partition: slow.partition, slot, resident: slow.resident, isCopy: true });
          }
        });
      }
    }
    this.#speculateAtMs = attempts.oldest && (this.#speculateAtMs ?? nowMs + speculation.intervalMs);
  }

  /** When time alone may change what can be launched. A task that waits beside a free slot waits for its home. */
  nextLookMs(stages: Iterable<Stage>): number {
    const waiting = this.#shared.slots.anyFree ? [...stages].filter((stage) => stage.launchable.size > 0) : [];
    const since = Math.min(...waiting.map((stage) => required(stage.lastProgressMs, 'the start of a wait')));
    return Math.min(since + this.#options.localityWaitMs, this.#speculateAtMs ?? Infinity);
  }

  /** Sends the tasks that `choose` starts, in one message for each executor. */
  #startAll(stage: Stage, startedAtMs: number, choose: (start: Start) => void): void {
    const { outputs, attempts, emit, fail } = this.#shared;
    const { packed, computes } = required(stage.code, "a stage's code");
    const byExecutor = new Map<string, TaskSpec[]>();
    try {
      choose((order) => {
        const { partition, slot } = order;
        const steps = planTask(stage.node, partition, outputs, computes);
        const [plan, sent] = [this.#options.encode(steps), outputs.small.rangesFor(steps)];
        const { id } = attempts.start({ ...order, stage, startedAtMs });
        const task = { id, slot: slot.index, partition, attempt: stage.history(partition).launched++, plan, sent };
        byExecutor.set(slot.executorId, [...(byExecutor.get(slot.executorId) ?? []), task]);
      });
    } catch (error) {
      fail(stage, error);
    }
    for (const [executorId, tasks] of byExecutor) emit({ kind: 'launch', executorId, code: packed, tasks });
  }
}
