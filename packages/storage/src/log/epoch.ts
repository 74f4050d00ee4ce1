import { MillraceError } from '@millrace/common';
import type { Store } from '../store/store.js';

const FOLDER = 'epochs';
const MAX_CLAIM_ATTEMPTS = 20;
/** A draft that is this old was left by a writer that was killed. */
export const ABANDONED_AFTER_MS = 600_000;

/** Numbers in file names are padded, so that names sort as the numbers do. */
export const padded = (count: number): string => String(count).padStart(12, '0');

const numbersIn = (names: readonly string[]): number[] => names.filter((name) => /^\d{12}$/.test(name)).map(Number);

/**
 * One writer's turn at a store. A writer claims an epoch and then reads; it writes and then checks that its epoch is
 * still the highest. So whatever an old writer has acted on, the next one has seen, and whatever the old one writes
 * too late, it never acts on. No name needs to stay taken for this, so cleaning up cannot let a frozen writer back in.
 */
export class Epoch {
  readonly number: number;
  readonly #store: Store;
  /** A store that is emptied counts from 1 again, so the number alone does not tell this writer from the next. */
  readonly #token: string;

  private constructor(store: Store, number: number) {
    this.#store = store;
    this.number = number;
    this.#token = `${padded(number)}.${Math.floor(Math.random() * 2 ** 53).toString(36)}`;
  }

  /** The highest epoch that has been claimed, or 0. */
  static async highest(store: Store): Promise<number> {
    return numbersIn(await store.names(FOLDER)).at(-1) ?? 0;
  }

  /** Takes the next epoch, and one above `floor` in any case. */
  static async claim(store: Store, floor = 0): Promise<Epoch> {
    for (let attempt = 0; attempt < MAX_CLAIM_ATTEMPTS; attempt++) {
      const names = await store.names(FOLDER);
      const last = numbersIn(names).at(-1) ?? 0;
      const epoch = new Epoch(store, Math.max(floor, last) + 1);
      if (!(await store.create(`${FOLDER}/${padded(epoch.number)}`, new Uint8Array()))) continue;
      await store.write(`${FOLDER}/${epoch.#token}`, new Uint8Array());
      await epoch.check();
      // The last one stays, so that a listing that misses the new file still finds the count.
      await Promise.all(names.filter((name) => name < padded(last)).map((old) => store.remove(`${FOLDER}/${old}`)));
      await store.removeUnfinished?.(FOLDER, Date.now() - ABANDONED_AFTER_MS);
      return epoch;
    }
    throw new MillraceError('FENCED', `Other drivers keep taking over the checkpoint ${store.location}.`);
  }

  /** Throws `FENCED` if a later writer has taken over. */
  async check(): Promise<void> {
    const names = await this.#store.names(FOLDER);
    const highest = numbersIn(names).at(-1) ?? 0;
    if (highest === this.number && names.includes(this.#token)) return;
    const { location } = this.#store;
    if (highest <= this.number)
      throw new MillraceError('FENCED', `The checkpoint ${location} was removed while in use.`);
    throw new MillraceError(
      'FENCED',
      `Another driver has taken over the checkpoint ${location}: it has epoch ${highest}, and this one ${this.number}.`,
      { hint: 'A checkpoint serves one driver at a time. Give each job a directory of its own.' },
    );
  }
}
