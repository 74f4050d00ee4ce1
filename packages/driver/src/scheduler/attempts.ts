import { required } from '@millrace/common';
import type { SchedulerEffect } from './protocol.js';
import type { Slot, Slots } from './slots.js';
import type { Attempt, Stage } from './stage.js';
import type { Resident } from './survey.js';

export type AttemptOrder = Pick<Attempt, 'stage' | 'partition' | 'slot' | 'resident' | 'isCopy' | 'startedAtMs'>;

/** The tasks that executors are running. It keeps slots, stages and the homes of live state in step with them. */
export class Attempts {
  readonly #slots: Slots;
  readonly #emit: (effect: SchedulerEffect) => void;
  /** Oldest first. */
  readonly #byId = new Map<number, Attempt>();
  #nextId = 0;

  constructor(slots: Slots, emit: (effect: SchedulerEffect) => void) {
    this.#slots = slots;
    this.#emit = emit;
  }

  get(id: number): Attempt | undefined {
    return this.#byId.get(id);
  }

  get all(): Attempt[] {
    return [...this.#byId.values()];
  }

  /** Among those whose outcome still counts. */
  get oldest(): Attempt | undefined {
    for (const attempt of this.#byId.values()) if (!attempt.abandoned) return attempt;
    return undefined;
  }

  /** A copy restores state of its own, and becomes its home only if it wins. */
  start(order: AttemptOrder): Attempt {
    const { stage, partition, slot, isCopy } = order;
    const code = required(stage.code, "a stage's code");
    const attempt: Attempt = { ...order, id: this.#nextId++, code, abandoned: false, copied: false };
    this.#byId.set(attempt.id, attempt);
    this.#slots.occupy(slot);
    stage.running.add(attempt);
    stage.launchable.delete(partition);
    if (!isCopy) this.#makeHome(attempt);
    return attempt;
  }

  /** Makes this the attempt whose output is used, and kills its rival. Call it before `end`. */
  choose(winner: Attempt): void {
    if (winner.isCopy) this.#makeHome(winner);
    const rival = this.rivalOf(winner);
    if (rival) this.abandon(rival);
  }

  /** The other running attempt at the same partition. */
  rivalOf(attempt: Attempt): Attempt | undefined {
    if (!attempt.isCopy && !attempt.copied) return undefined;
    return [...attempt.stage.running].find((other) => other !== attempt && other.partition === attempt.partition);
  }

  /** Its slot stays taken until the executor says that it has ended. */
  abandon(attempt: Attempt): void {
    attempt.abandoned = true;
    attempt.stage.running.delete(attempt);
    this.#emit({ kind: 'kill', executorId: attempt.slot.executorId, taskId: attempt.id });
  }

  abandonStage(stage: Stage): void {
    for (const attempt of stage.running) this.abandon(attempt);
  }

  end(attempt: Attempt): void {
    const { id, slot, stage, resident } = attempt;
    this.#byId.delete(id);
    this.#slots.vacate(slot);
    stage.running.delete(attempt);
    // A loser may have left its own version of the state in its thread, at any time up to now.
    if (resident && this.#slots.homeOf(resident) !== slot) this.#evict(resident, slot);
  }

  #makeHome({ resident, slot }: Attempt): void {
    if (!resident) return;
    const home = this.#slots.homeOf(resident);
    if (home && home !== slot) this.#evict(resident, home);
    this.#slots.setHome(resident, slot);
  }

  #evict({ residence, partition }: Resident, { executorId, index }: Slot): void {
    if (!this.#slots.has(executorId)) return;
    const release = { blocks: [], residents: [`${residence}/${partition}`], slot: index };
    this.#emit({ kind: 'release', executorId, release });
  }
}
