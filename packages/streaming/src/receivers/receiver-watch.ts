import type { ReceiverReport } from '@millrace/common/generated/telemetry';
import type { Collector } from '@millrace/driver';
import type { ReceiverEvent, ReceiverInfo } from './receiver-process.js';

const MAX_ERROR_CHARS = 2000;
/** For a run to start and fail, on top of the delay before it. */
const RUN_SLACK_MS = 3000;

/**
 * How a receiver stands, for the dashboard. One that cannot reach its sender is started again and again on a thread
 * that stays active, so it counts as down while it keeps restarting and stores nothing.
 */
export class ReceiverWatch {
  readonly #name: string;
  readonly #collector: Pick<Collector, 'note'>;
  readonly #restartDelayMs: number;
  #info: ReceiverInfo | undefined;
  #threadFailed = false;
  #runs = 0;
  #restartsInVain = 0;
  #runAtMs = 0;

  constructor(name: string, collector: Pick<Collector, 'note'>, restartDelayMs: number) {
    this.#name = name;
    this.#collector = collector;
    this.#restartDelayMs = restartDelayMs;
  }

  onRun(nowMs: number): void {
    if (this.#runs++ > 0) this.#restartsInVain++;
    this.#runAtMs = nowMs;
  }

  onBlock(): void {
    this.#restartsInVain = 0;
  }

  onEvent(event: ReceiverEvent, info: ReceiverInfo): void {
    const message = info.lastErrorMessage;
    if (message !== this.#info?.lastErrorMessage)
      this.#collector.note('RECEIVER_FAILED', `'${this.#name}': ${message?.slice(0, MAX_ERROR_CHARS)}`);
    this.#threadFailed = event === 'onReceiverError' && !info.active;
    this.#info = info;
  }

  report(nowMs: number): ReceiverReport {
    const info = this.#info;
    const keepsRestarting = this.#restartsInVain >= 2 && nowMs - this.#runAtMs < this.#restartDelayMs + RUN_SLACK_MS;
    const isDown = info?.active ? keepsRestarting : this.#threadFailed;
    const otherwise = info?.active ? 'ACTIVE' : 'STOPPED';
    return {
      name: this.#name,
      state: !info ? 'STARTING' : isDown ? 'RESTARTING' : otherwise,
      executorId: info?.executorId,
      restarts: Math.max(0, this.#runs - 1),
      lastError: info?.lastErrorMessage?.slice(0, MAX_ERROR_CHARS),
      lastErrorAt: info?.lastErrorTime,
    };
  }
}
