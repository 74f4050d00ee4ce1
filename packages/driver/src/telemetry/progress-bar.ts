import type { RunReport } from '@millrace/common/generated/telemetry';

/** A job that ends sooner shows nothing. */
const SHOW_AFTER_MS = 1000;
const REDRAW_MS = 200;
const MAX_BAR_COLUMNS = 40;
const ERASE_LINE = '\r\x1b[K';

/** One line that never wraps, since a wrapped line cannot be erased. */
function progressLine({ name, startedAt, stages }: RunReport, nowMs: number, columns: number): string {
  const stage = stages.findLast(({ running }) => running > 0) ?? stages.at(-1);
  const seconds = `${Math.floor((nowMs - startedAt) / 1000)}s`;
  const fit = (line: string): string => line.replace(/[^ -~]/g, '?').slice(0, columns - 1);
  if (!stage) return fit(`${name}: waiting for a free core, ${seconds}`);
  const title = `${name}, stage ${stages.indexOf(stage) + 1}`;
  const counts = `${stage.succeeded}/${stage.partitions} tasks, ${stage.running} running, ${seconds}`;
  const width = Math.min(MAX_BAR_COLUMNS, columns - title.length - counts.length - 5);
  if (width < 5) return fit(`${title} ${counts}`);
  const done = '='.repeat(Math.floor((width * stage.succeeded) / Math.max(1, stage.partitions)));
  return fit(`${title} [${done.padEnd(width)}] ${counts}`);
}

/** Shows on a terminal how far a long job has come. */
export class ProgressBar {
  readonly #terminal: NodeJS.WriteStream;
  #shown = false;

  constructor(terminal: NodeJS.WriteStream, current: () => RunReport | undefined, ended: AbortSignal) {
    this.#terminal = terminal;
    const timer = setInterval(() => this.#draw(current()), REDRAW_MS).unref();
    ended.addEventListener('abort', () => {
      clearInterval(timer);
      this.erase();
    });
  }

  /** Call it before a job's caller hears of its end, and prints. */
  erase(): void {
    if (this.#shown) this.#terminal.write(ERASE_LINE);
    this.#shown = false;
  }

  #draw(run: RunReport | undefined): void {
    if (!run || Date.now() - run.startedAt < SHOW_AFTER_MS) {
      this.erase();
      return;
    }
    // The cursor goes back to the start, so that other output overwrites the bar instead of following it.
    this.#terminal.write(`${ERASE_LINE}${progressLine(run, Date.now(), this.#terminal.columns || 80)}\r`);
    this.#shown = true;
  }
}
