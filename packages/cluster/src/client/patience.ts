const STEPS = 20;

/**
 * Calls back once this process has been able to listen for `ms`. A driver's own code may block it for longer than any
 * timeout, and a plain timer would then blame the peer. Returns the function that cancels.
 */
export function afterListeningFor(ms: number, callback: () => void): () => void {
  let steps = 0;
  const timer = setInterval(() => {
    if (++steps < STEPS) return;
    clearInterval(timer);
    callback();
  }, ms / STEPS);
  return () => clearInterval(timer);
}
