import { errorCode, MIB } from '@millrace/common';
import { checksum } from './checksum.js';
import { FileView } from './file-view.js';
import type { KnownFile, KnownFiles } from './known-files.js';

/** Bounds what audits add to the planning of a batch. */
const MAX_TURN_BYTES = 2 * MIB;
const TURN_BYTES_PER_MS = 8 * 1024;
const LOOK_COST_BYTES = 64 * 1024;
/** A file that never stops growing is read again at this rate, on average. */
const REST_BYTES_PER_MS = 256;

/** One reading of a file, up to where it had been planned when the reading began. */
interface Pass {
  readonly of: KnownFile;
  offset: number;
  sum: number;
}

/**
 * A mark covers only the ends of what was read. So after a file has changed, this reads all of that again, a little
 * for each batch, and reports a change in the middle.
 */
export class Audits {
  readonly #files: KnownFiles;
  /** By the file's key, in the order of their turns. */
  readonly #due = new Map<number, Pass | undefined>();
  readonly #restsUntilMs = new Map<number, number>();
  #lastTurnMs: number;

  constructor(files: KnownFiles, nowMs: number) {
    this.#files = files;
    this.#lastTurnMs = nowMs;
    for (const { key, needsAudit } of files.present()) if (needsAudit) this.add(key);
  }

  add(key: number): void {
    if (!this.#due.has(key)) this.#due.set(key, undefined);
  }

  async turn(nowMs: number, warn: (message: string) => void): Promise<void> {
    let budget = Math.min(MAX_TURN_BYTES, (nowMs - this.#lastTurnMs) * TURN_BYTES_PER_MS);
    this.#lastTurnMs = nowMs;
    for (const [key, untilMs] of this.#restsUntilMs) if (untilMs <= nowMs) this.#restsUntilMs.delete(key);
    for (const [key, begun] of [...this.#due]) {
      if (budget <= 0) return;
      if (this.#restsUntilMs.has(key)) continue;
      this.#due.delete(key);
      const file = this.#files.withKey(key);
      if (file?.sum === undefined || file.goneSinceMs !== undefined) continue;
      const pass = begun ?? { of: file, offset: 0, sum: 0 };
      const end = Math.min(pass.of.offset, pass.offset + budget);
      budget -= Math.max(LOOK_COST_BYTES, end - pass.offset);
      if (!(await readOn(pass, file, end))) this.add(key);
      else if (end < pass.of.offset) this.#due.set(key, pass);
      else this.#conclude(pass, file, nowMs, warn);
    }
  }

  #conclude({ of, sum }: Pass, file: KnownFile, nowMs: number, warn: (message: string) => void): void {
    this.#restsUntilMs.set(file.key, nowMs + of.offset / REST_BYTES_PER_MS);
    if (sum !== of.sum) {
      warn(
        `${file.location} was changed within the ${of.lines} lines that had been read. They are not read again, and only what is added to it is followed.`,
      );
      this.#files.save({ ...file, sum: undefined, needsAudit: undefined });
    } else if (file.size === of.size && file.modifiedMs === of.modifiedMs) {
      this.#files.save({ ...file, needsAudit: undefined });
    } else {
      this.add(file.key);
    }
  }
}

/** False if the name no longer leads to that file. What became of it is for the planner to find out. */
async function readOn(pass: Pass, file: KnownFile, end: number): Promise<boolean> {
  try {
    const view = await FileView.at(file.location);
    if (!view || view.entry.fileId !== file.fileId) return false;
    pass.sum = checksum(await view.read(pass.offset, end), pass.sum);
    pass.offset = end;
    return (await view.mark(file.offset)) === file.mark && (await view.isCurrent());
  } catch (error) {
    if (errorCode(error) === 'NOT_FOUND') return false;
    throw error;
  }
}
