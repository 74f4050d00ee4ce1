/** Time, handed in so that tests can drive it. */
export interface Clock {
  /** Epoch milliseconds. */
  now(): number;
  /** Calls back once, after `delayMs`. Returns the function that cancels. */
  after(delayMs: number, callback: () => void, options?: { readonly holdsProcess?: boolean }): () => void;
}

/** Node fires a longer timer at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  after(delayMs, callback, { holdsProcess = true } = {}) {
    let timer: NodeJS.Timeout;
    const wait = (leftMs: number): void => {
      timer =
        leftMs > MAX_TIMER_MS
          ? setTimeout(() => wait(leftMs - MAX_TIMER_MS), MAX_TIMER_MS)
          : setTimeout(callback, Math.max(0, leftMs));
      if (!holdsProcess) timer.unref();
    };
    wait(delayMs);
    return () => clearTimeout(timer);
  },
};

/** The wait before retry number `attempt` (from 0): none at first, then doubling up to a cap. */
export function backoffMs(attempt: number, firstMs: number, capMs: number): number {
  return attempt <= 0 ? 0 : Math.min(capMs, firstMs * 2 ** (attempt - 1));
}
