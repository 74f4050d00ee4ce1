import type { GraphPart } from '@millrace/common/generated/checkpoint';
import { padded, type Store } from '@millrace/storage';
import { Sweeper } from './sweeper.js';

export const STATE_FOLDER = 'state';

/** The files of one stateful operator. Each name starts with the batch that wrote it. */
export class StateFolder {
  readonly store: Store;
  readonly #epoch: number;
  readonly #sweeper: Sweeper;
  #neededFrom = 0;
  /** What each commit that is still remembered needs, oldest first. */
  readonly #commits: { readonly timeMs: number; readonly neededFrom: number }[] = [];

  constructor(checkpoint: Store, name: string, epoch: number) {
    this.store = checkpoint.child(`${STATE_FOLDER}/${name}`);
    this.#epoch = epoch;
    this.#sweeper = new Sweeper(this.store);
  }

  /** A task adds its own id to this, so that no two attempts of any two drivers write the same file. */
  filePrefix(batchId: number): string {
    return `${padded(batchId)}-${this.#epoch}`;
  }

  /** Says that the running batch, once committed, needs no file of a batch before this one. */
  needFrom(batchId: number): void {
    this.#neededFrom = batchId;
  }

  /** The commit before the remembered ones stays whole too, in case the last one's log entry is cut off. */
  committed(timeMs: number, rememberMs: number): void {
    const commits = this.#commits;
    commits.push({ timeMs, neededFrom: this.#neededFrom });
    while ((commits[1]?.timeMs ?? timeMs) < timeMs - rememberMs) commits.shift();
    if (commits.length > 1) this.#sweeper.removeBefore(commits[0]?.neededFrom ?? 0);
  }

  close(): Promise<void> {
    return this.#sweeper.finish();
  }
}

/** Removes what parts that are no longer in the program left in `folder`, as far as it sorts before `bound`. */
export async function sweepDropped(
  checkpoint: Store,
  folder: string,
  kept: readonly GraphPart[],
  bound: number,
): Promise<void> {
  for (const name of await checkpoint.names(folder)) {
    // Where the file system ignores case, a part writes to the folder of one that differed from it only in that.
    if (kept.some((part) => part.name.toLowerCase() === name.toLowerCase())) continue;
    const sweeper = new Sweeper(checkpoint.child(`${folder}/${name}`));
    sweeper.removeBefore(bound);
    await sweeper.finish();
  }
}
