import { MillraceError } from '@millrace/common';
import type { Store } from '../store/store.js';

const FOLDER = 'epochs';
const MAX_CLAIM_ATTEMPTS = 20;

/** Numbers in file names are padded, so that names sort as the numbers do. */
export const padded = (count: number): string => String(count).padStart(12, '0');

async function claimed(store: Store): Promise<number[]> {
  return (await store.names(FOLDER)).filter((name) => /^\d{12}$/.test(name)).map(Number);
}

/**
 * One writer's turn at a store. A writer claims an epoch and then reads; it writes and then checks that its epoch is
 * still the highest. So whatever an old writer has acted on, the next one has seen, and whatever the old one writes
 * too late, it never acts on. No name needs to stay taken for this, so cleaning up cannot let a frozen writer back in.
 */
export class Epoch {
  readonly number: number;
  readonly #store: Store;

  private constructor(store: Store, number: number) {
    this.#store = store;
    this.number = number;
  }

  /** The highest epoch that has been claimed, or 0. */
  static async highest(store: Store): Promise<number> {
    return (await claimed(store)).at(-1) ?? 0;
  }

  /** Takes the next epoch, and one above `floor` in any case. */
  static async claim(store: Store, floor = 0): Promise<Epoch> {
    for (let attempt = 0; attempt < MAX_CLAIM_ATTEMPTS; attempt++) {
      const earlier = await claimed(store);
      const epoch = new Epoch(store, Math.max(floor, ...earlier) + 1);
      if (!(await store.create(`${FOLDER}/${padded(epoch.number)}`, new Uint8Array()))) continue;
      await epoch.check();
      // The last one stays, so that a listing that misses the new file still finds the count.
      await Promise.all(earlier.slice(0, -1).map((old) => store.remove(`${FOLDER}/${padded(old)}`)));
      return epoch;
    }
    throw new MillraceError('FENCED', `Other drivers keep taking over the checkpoint ${store.location}.`);
  }

  /** Throws `FENCED` if a later writer has taken over. */
  async check(): Promise<void> {
    const highest = await Epoch.highest(this.#store);
    if (highest === this.number) return;
    const { location } = this.#store;
    if (highest < this.number)
      throw new MillraceError('FENCED', `The checkpoint ${location} was removed while in use.`);
    throw new MillraceError(
      'FENCED',
      `Another driver has taken over the checkpoint ${location}: it has epoch ${highest}, and this one ${this.number}.`,
      { hint: 'A checkpoint serves one driver at a time. Give each job a directory of its own.' },
    );
  }
}
