import type { Outputs } from './outputs.js';
import type { Speculation } from './protocol.js';
import type { Slot, Slots } from './slots.js';
import type { Attempt, Stage } from './stage.js';
import { survey } from './survey.js';

/** How long a task of this stage may run before it is copied. */
function patienceMs({ durationsMs, running, launchable }: Stage, rules: Speculation): number {
  const unfinished = new Set([...running].map(({ partition }) => partition)).size + launchable.size;
  // Rounding down lets one task of two be the measure of the other.
  const needed = Math.max(1, Math.floor(rules.quantile * (durationsMs.length + unfinished)));
  if (durationsMs.length < needed) return rules.thresholdMs ?? Number.POSITIVE_INFINITY;
  const medianMs = durationsMs.sort((a, b) => a - b)[Math.floor(durationsMs.length / 2)] ?? 0;
  return Math.max(rules.minRuntimeMs, rules.multiplier * medianMs);
}

/**
 * The stage's slow tasks, each with a free slot for its copy. The executor may be what is slow, so a copy shares it
 * only when there is no other. The caller must occupy each slot before the next.
 */
export function* stragglers(
  stage: Stage,
  rules: Speculation,
  { slots, outputs, nowMs }: { readonly slots: Slots; readonly outputs: Outputs; readonly nowMs: number },
): Generator<[Attempt, Slot]> {
  if (!slots.anyFree || stage.running.size === 0) return;
  const limitMs = patienceMs(stage, rules);
  for (const attempt of [...stage.running]) {
    if (attempt.isCopy || attempt.copied || nowMs - attempt.startedAtMs <= limitMs) continue;
    // Input that the first attempt has already read may have been lost since.
    const { missing, nodes, wishes } = survey(stage.node, [attempt.partition], outputs);
    if (missing.size > 0 || [...nodes].some((node) => !stage.code?.computes.has(node))) continue;
    const avoid = slots.executorCount > 1 ? attempt.slot.executorId : undefined;
    const slot = slots.pick(wishes.get(attempt.partition)?.executors, avoid) ?? slots.pick(undefined, avoid);
    if (slot) yield [attempt, slot];
  }
}
