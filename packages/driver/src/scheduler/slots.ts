import type { ExecutorInfo } from '@millrace/common/generated/executor';
import type { Resident } from './survey.js';

/** One task thread of one executor. */
export interface Slot {
  readonly executorId: string;
  readonly index: number;
}

/** Knows which task threads are free, and which one is home to each piece of live state. */
export class Slots {
  /** The free slots of each executor. */
  readonly #free = new Map<string, Slot[]>();
  /** By residence, then by partition. */
  readonly #homes = new Map<string, Map<number, Slot>>();
  #freeCount = 0;

  get anyFree(): boolean {
    return this.#freeCount > 0;
  }

  get executorCount(): number {
    return this.#free.size;
  }

  has(executorId: string): boolean {
    return this.#free.has(executorId);
  }

  add({ id, cores }: ExecutorInfo): void {
    this.#free.set(
      id,
      Array.from({ length: cores }, (_, index) => ({ executorId: id, index })),
    );
    this.#freeCount += cores;
  }

  remove(executorId: string): void {
    this.#freeCount -= this.#free.get(executorId)?.length ?? 0;
    this.#free.delete(executorId);
    for (const homes of this.#homes.values()) {
      for (const [partition, slot] of homes) if (slot.executorId === executorId) homes.delete(partition);
    }
  }

  isFree(slot: Slot): boolean {
    return this.#free.get(slot.executorId)?.includes(slot) ?? false;
  }

  occupy(slot: Slot): void {
    const free = this.#free.get(slot.executorId) ?? [];
    free.splice(free.indexOf(slot), 1);
    this.#freeCount--;
  }

  /** The slot goes to the front, so that a light load keeps using the threads that are warm. */
  vacate(slot: Slot): void {
    const free = this.#free.get(slot.executorId);
    if (!free) return;
    free.unshift(slot);
    this.#freeCount++;
  }

  /** A free slot on the least busy of the executors. */
  pick(executorIds: Iterable<string> = this.#free.keys(), avoid?: string): Slot | undefined {
    let best: Slot[] = [];
    for (const id of executorIds) {
      const free = this.#free.get(id) ?? [];
      if (id !== avoid && free.length > best.length) best = free;
    }
    return best[0];
  }

  homeOf({ residence, partition }: Resident): Slot | undefined {
    return this.#homes.get(residence)?.get(partition);
  }

  /**
   * A free slot for a resident that has no home, or whose home is busy. Moving costs a reload, so it moves only when
   * its home has two more of its kind than another slot (after a loss, say), or when it is out of patience.
   */
  pickHome(resident: Resident, outOfPatience: boolean): Slot | undefined {
    const load = new Map<Slot, number>();
    for (const slot of this.#homes.get(resident.residence)?.values() ?? []) load.set(slot, (load.get(slot) ?? 0) + 1);
    let best: { slot: Slot; load: number; neighbours: number } | undefined;
    for (const free of this.#free.values()) {
      for (const slot of free) {
        const candidate = { slot, load: load.get(slot) ?? 0, neighbours: free.length };
        if (!best || (candidate.load - best.load || best.neighbours - candidate.neighbours) < 0) best = candidate;
      }
    }
    const home = this.homeOf(resident);
    if (!best || !home || outOfPatience) return best?.slot;
    return (load.get(home) ?? 0) - best.load >= 2 ? best.slot : undefined;
  }

  setHome({ residence, partition }: Resident, slot: Slot): void {
    const homes = this.#homes.get(residence) ?? new Map<number, Slot>();
    this.#homes.set(residence, homes.set(partition, slot));
  }

  dropResidence(residence: string): void {
    this.#homes.delete(residence);
  }
}
