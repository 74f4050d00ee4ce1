import { createLogger } from '@millrace/common';

const log = createLogger('streaming');

const QUIET_MS = 600_000;

/** Warns of records that a stream leaves out and goes on without: at once, and then at most every ten minutes. */
export class LeftOut {
  #unreported = 0;
  #warnedAtMs = Number.NEGATIVE_INFINITY;

  /** `describe` says what this batch left out. It is called only when a warning is due. */
  note(count: number, describe: () => string, nowMs = performance.now()): void {
    if (count === 0) return;
    if (nowMs - this.#warnedAtMs < QUIET_MS) {
      this.#unreported += count;
      return;
    }
    const more = this.#unreported > 0 ? ` There were ${this.#unreported} more since the last such warning.` : '';
    log.warn(`${describe()}${more}`);
    this.#unreported = 0;
    this.#warnedAtMs = nowMs;
  }
}
