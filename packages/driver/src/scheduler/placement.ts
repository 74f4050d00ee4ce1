import type { Slot, Slots } from './slots.js';
import type { Stage } from './stage.js';
import type { Wish } from './survey.js';

/** How many waiting tasks are searched for one whose input is at hand. It keeps a stage of n tasks linear in n. */
const LOOKAHEAD = 256;

type Rule = (wish: Wish, partition: number) => Slot | undefined;

/**
 * Matches a stage's launchable tasks with free slots, best matches first: the thread that holds a task's state, then
 * an executor that holds its input, then any. Only state is worth waiting for, since blocks cross the network far
 * faster than state is reloaded. The caller must occupy each slot, and take the task off the list, before the next.
 */
export function* placements(stage: Stage, slots: Slots, outOfPatience: boolean): Generator<[number, Wish, Slot]> {
  const failedOn = (partition: number): string | undefined => stage.history(partition).lastFailure?.executorId;
  const rules: Rule[] = [
    ({ resident }) => {
      const home = resident && slots.homeOf(resident);
      return home && slots.isFree(home) ? home : undefined;
    },
    ({ resident }) => resident && slots.pickHome(resident, outOfPatience),
    ({ resident, executors }, partition) => (resident ? undefined : slots.pick(executors, failedOn(partition))),
    ({ resident }, partition) => (resident ? undefined : (slots.pick(undefined, failedOn(partition)) ?? slots.pick())),
  ];
  for (const rule of rules) {
    let misses = 0;
    for (const [partition, wish] of stage.launchable) {
      if (!slots.anyFree) return;
      const slot = rule(wish, partition);
      if (slot) yield [partition, wish, slot];
      else if (++misses === LOOKAHEAD) break;
    }
  }
}
