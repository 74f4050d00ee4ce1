import { type Duration, parseDuration } from '@millrace/common';
import type { Cadence } from '../loop/batch-loop.js';

/** How long a batch should take when no interval says so. Backpressure aims at it. */
const DEFAULT_PACE_MS = 1000;
const FIRST_POLL_MS = 5;

export interface Trigger {
  /** 0 runs a batch as soon as there is data. */
  readonly intervalMs: number;
  readonly paceMs: number;
  readonly availableNow: boolean;
}

export function parseTrigger(trigger: Duration | undefined): Trigger {
  const availableNow = trigger === 'availableNow';
  const intervalMs = availableNow ? 0 : parseDuration(trigger ?? 0, "The trigger, unless it is 'availableNow',");
  return { intervalMs, paceMs: intervalMs || DEFAULT_PACE_MS, availableNow };
}

/**
 * The first look for input is at once. With an interval, later ones are at its multiples, and a missed one is not made
 * up. Without one they follow each batch at once, and while there is nothing, at waits that grow to `maxPollMs`.
 */
export function cadenceOf({ intervalMs }: Trigger, maxPollMs: number): Cadence {
  return (last, nowMs, look) => {
    let dueMs = nowMs;
    if (look && intervalMs > 0) dueMs = (Math.floor(look.atMs / intervalMs) + 1) * intervalMs;
    else if (look && look.inVain > 0) dueMs = look.atMs + Math.min(maxPollMs, FIRST_POLL_MS * 2 ** (look.inVain - 1));
    // Batch times never go back, even if the clock does.
    return { dueMs, timeMs: Math.max(nowMs, last?.timeMs ?? nowMs), takesInput: true };
  };
}
