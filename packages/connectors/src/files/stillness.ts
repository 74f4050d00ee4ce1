import type { FileView } from './file-view.js';

/** A writer that buffers flushes whole blocks, in the middle of a line, and may then pause for long. */
const BLOCK_BYTES = 4096;
const BLOCK_PATIENCE = 12;

interface Wait {
  readonly size: number;
  readonly modifiedMs: number;
  readonly untilMs: number;
}

/** Times how long files with an unfinished end have been left alone. Nothing else says that a file is complete. */
export class Stillness {
  readonly #settleMs: number;
  readonly #startedMs: number;
  readonly #waits = new Map<string, Wait>();

  constructor(settleMs: number, startedMs: number) {
    this.#settleMs = settleMs;
    this.#startedMs = startedMs;
  }

  /** When the file counts as finished if it stays as it is. */
  settlesAtMs(view: FileView, hasGrown: boolean, nowMs: number): number {
    const { size, modifiedMs } = view.entry;
    // The file's time may come from another machine's clock, so it counts only for what was there before this run.
    const sinceMs = modifiedMs < this.#startedMs && !hasGrown && !this.#waits.has(view.location) ? modifiedMs : nowMs;
    const patienceMs = this.#settleMs * (size % BLOCK_BYTES === 0 ? BLOCK_PATIENCE : 1);
    const wait = this.#waitFor(view) ?? { size, modifiedMs, untilMs: sinceMs + patienceMs };
    this.#waits.set(view.location, wait);
    return wait.untilMs;
  }

  waitForChange({ location, entry: { size, modifiedMs } }: FileView): void {
    this.#waits.set(location, { size, modifiedMs, untilMs: Number.POSITIVE_INFINITY });
  }

  /** Before this time, reading the file again would show nothing new. */
  waitsUntilMs(view: FileView): number {
    return this.#waitFor(view)?.untilMs ?? Number.NEGATIVE_INFINITY;
  }

  clear(location: string): void {
    this.#waits.delete(location);
  }

  #waitFor({ location, entry }: FileView): Wait | undefined {
    const wait = this.#waits.get(location);
    return wait?.size === entry.size && wait.modifiedMs === entry.modifiedMs ? wait : undefined;
  }
}
