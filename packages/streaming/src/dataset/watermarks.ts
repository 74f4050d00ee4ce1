import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { Ledger } from '../connector.js';
import type { EventTimeStats } from './event-time.js';
import type { WatermarkSpec } from './plan.js';

/** No operator can have this name, since theirs start with a letter or a digit. */
export const WATERMARK_LEDGER = '_watermarks';

const NONE = Number.NEGATIVE_INFINITY;

/** Works out each batch's watermark from the batches before it. The ledger holds each input's latest event time. */
export class WatermarkTracker {
  readonly #specs: ReadonlyMap<string, WatermarkSpec>;
  readonly #latest: Ledger<number>;
  /** By the clock. Downtime is not idleness, so each starts at the start of the run. */
  readonly #lastRowAtMs: Map<string, number>;

  constructor(specs: ReadonlyMap<string, WatermarkSpec>, latest: Ledger<number>, nowMs: number) {
    this.#specs = specs;
    this.#latest = latest;
    this.#lastRowAtMs = new Map([...specs.keys()].map((name) => [name, nowMs]));
  }

  /** Notes what a batch has seen, to be committed with it. */
  observe(name: string, partitions: readonly EventTimeStats[], nowMs: number): void {
    const max = partitions.reduce((latest, stats) => Math.max(latest, stats.max), NONE);
    if (max > NONE) this.#lastRowAtMs.set(name, nowMs);
    if (max > (this.#latest.get(name) ?? NONE)) this.#latest.set(name, max);
  }

  /**
   * The slowest input's watermark, or undefined before there is one. It never goes back, and as in Spark it starts
   * above 0. Idleness moves it only if that passes `deadlineMs`: with nothing to close, it would only make rows late.
   */
  next(last: BatchRecord | undefined, nowMs: number, deadlineMs: number): number | undefined {
    const inputs = Array.from(this.#specs, ([name, { delayMs, idleTimeoutMs }]): Input => {
      const quietMs = nowMs - (this.#lastRowAtMs.get(name) ?? nowMs);
      const isIdle = idleTimeoutMs !== undefined && quietMs >= idleTimeoutMs;
      return { watermarkMs: (this.#latest.get(name) ?? NONE) - delayMs, quietMs, isIdle };
    });
    const assumedMs = despiteIdleness(inputs);
    const watermarkMs = Math.max(last?.watermarkMs ?? NONE, assumedMs > deadlineMs ? assumedMs : slowest(inputs));
    return watermarkMs > 0 ? watermarkMs : undefined;
  }
}

interface Input {
  readonly watermarkMs: number;
  readonly quietMs: number;
  readonly isIdle: boolean;
}

const slowest = (inputs: readonly Input[]): number =>
  inputs.length > 0 ? Math.min(...inputs.map(({ watermarkMs }) => watermarkMs)) : NONE;

/**
 * An idle input holds no other back. At the clock's pace it would never make up for downtime or a backlog, and every
 * window would close that much late. Once all are idle, time goes on from the one that was heard last.
 */
function despiteIdleness(inputs: readonly Input[]): number {
  const active = inputs.filter(({ isIdle }) => !isIdle);
  if (active.length > 0) return slowest(active);
  const heard = inputs.filter(({ watermarkMs }) => watermarkMs > NONE);
  const [latest] = heard.sort((a, b) => a.quietMs - b.quietMs || b.watermarkMs - a.watermarkMs);
  return latest ? latest.watermarkMs + latest.quietMs : NONE;
}
