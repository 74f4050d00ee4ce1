import { createLogger, errorMessage } from '@millrace/common';
import { ABANDONED_AFTER_MS, padded, type Store } from '@millrace/storage';

const log = createLogger('checkpoint');

/** A listing costs as much as the folder is large, so at least this share of it should be garbage. */
const MIN_GARBAGE_SHARE = 0.1;

/**
 * Removes the files of one folder that sort before a bound, in the background. A file's name starts with the batch or
 * epoch that wrote it, and the bound only ever comes from what this run has durably logged. So a frozen driver that
 * wakes up cannot remove what a later one needs, and files of failed attempts go with those of their batch.
 */
export class Sweeper {
  readonly #folder: Store;
  #sweeping: Promise<void> = Promise.resolve();
  #bound = '';
  #swept = '';
  /** Calls to pass over, in proportion to the files that the last sweep kept. */
  #rest = 0;

  constructor(folder: Store) {
    this.#folder = folder;
  }

  removeBefore(bound: string | number): void {
    const name = typeof bound === 'number' ? padded(bound) : bound;
    if (name > this.#bound) this.#bound = name;
    if (this.#bound === this.#swept || this.#rest-- > 0) return;
    this.#sweeping = this.#sweeping.then(() => this.#sweep());
  }

  /** Removes all that is due. */
  async finish(): Promise<void> {
    this.#sweeping = this.#sweeping.then(() => this.#sweep());
    await this.#sweeping;
  }

  async #sweep(): Promise<void> {
    const bound = this.#bound;
    if (bound === this.#swept) return;
    this.#swept = bound;
    try {
      const names = (await this.#folder.names('')).filter((name) => /^\d{12}-/.test(name));
      const garbage = names.filter((name) => name < bound);
      this.#rest = Math.floor((names.length - garbage.length) * MIN_GARBAGE_SHARE);
      for (const name of garbage) await this.#folder.remove(name);
      await this.#folder.removeUnfinished?.('', Date.now() - ABANDONED_AFTER_MS);
    } catch (error) {
      log.warn(`Old files could not be removed: ${errorMessage(error)}`);
    }
  }
}
