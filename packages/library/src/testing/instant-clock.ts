import type { Clock } from '@millrace/common';

/** A clock for a stream under test. Time stands still while a batch runs, and jumps to the next batch when it is told to. */
export class InstantClock implements Clock {
  #nowMs: number;
  readonly #timers = new Set<{ readonly atMs: number; readonly callback: () => void }>();

  constructor(nowMs: number) {
    this.#nowMs = nowMs;
  }

  now(): number {
    return this.#nowMs;
  }

  after(delayMs: number, callback: () => void): () => void {
    const timer = { atMs: this.#nowMs + delayMs, callback };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** Moves to the earliest timer, if there is one, and fires it. */
  jump(): void {
    const [timer] = [...this.#timers].sort((a, b) => a.atMs - b.atMs);
    if (!timer) return;
    this.#timers.delete(timer);
    this.#nowMs = Math.max(this.#nowMs, timer.atMs);
    timer.callback();
  }
}
