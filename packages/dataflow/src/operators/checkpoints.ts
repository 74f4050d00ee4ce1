import { createLogger, currentSubmission, errorMessage, MillraceError } from '@millrace/common';
import { absoluteLocation, openStore } from '@millrace/storage';
import type { Lineage } from '../lineage.js';
import type { NodeSpec } from '../node.js';
import { storedNode, storeRecords } from './stored.js';

const log = createLogger('driver');

/** Sixteen hexadecimal digits that no other program on the same folder will choose. */
export const uniqueName = (): string => Buffer.from(crypto.getRandomValues(new Uint8Array(8))).toString('hex');

/** A supervised driver that is killed again and again would otherwise fill the folder. */
export async function removeEarlierAttempts(location: string, driverId: string, attempt: number): Promise<void> {
  const prefix = `rdd-${driverId}.`;
  try {
    const store = await openStore(location);
    for (const name of await store.names('')) {
      if (name.startsWith(prefix) && Number.parseInt(name.slice(prefix.length), 10) < attempt) await store.remove(name);
    }
  } catch (error) {
    log.warn(`The files of an earlier attempt are left behind: ${errorMessage(error)}`);
  }
}

/** The files of one context's checkpointed RDDs. Each RDD has a folder, which lasts for as long as it can be read. */
export class Checkpoints {
  #location: string | undefined;
  /** In cluster mode, a folder's name says which attempt of which driver wrote it. */
  #owner = '';
  readonly #marked = new WeakSet<Lineage<unknown>>();
  readonly #folders = new Set<string>();
  readonly #garbage = new FinalizationRegistry<string>((folder) => void this.#remove(folder));
  readonly #onExit = (): void => void this.removeAll();

  setLocation(dir: string): void {
    this.#location = absoluteLocation(dir);
    const { driverId, driverAttempt = 0 } = currentSubmission() ?? {};
    if (driverId === undefined) return;
    this.#owner = `${driverId}.${driverAttempt}-`;
    if (driverAttempt > 1) void removeEarlierAttempts(this.#location, driverId, driverAttempt);
  }

  mark<T>(lineage: Lineage<T>): void {
    const location = this.#location;
    if (location === undefined) {
      throw new MillraceError('NO_CHECKPOINT', 'checkpoint needs a folder to write to.', {
        hint: 'Call context.setCheckpointDir(dir) first.',
      });
    }
    if (this.#marked.has(lineage)) return;
    this.#marked.add(lineage);
    lineage.cut((original) => this.#write(original, `${location}/rdd-${this.#owner}${uniqueName()}`));
  }

  async removeAll(): Promise<void> {
    await Promise.all([...this.#folders].map((folder) => this.#remove(folder)));
  }

  async #write<T>(original: Lineage<T>, folder: string): Promise<NodeSpec<T>> {
    // A program need not stop its context.
    if (this.#folders.size === 0) process.off('beforeExit', this.#onExit).once('beforeExit', this.#onExit);
    this.#folders.add(folder);
    try {
      const stored = await storeRecords('checkpoint', original, { location: folder, prefix: 'part' });
      const spec = { ...storedNode<T>('checkpoint', folder, stored), partitioner: (await original.node()).partitioner };
      // Every node that reads the files shares this object.
      this.#garbage.register(spec.compute, folder);
      return spec;
    } catch (error) {
      await this.#remove(folder);
      throw error;
    }
  }

  async #remove(folder: string): Promise<void> {
    try {
      await (await openStore(folder)).remove('');
    } catch (error) {
      log.warn(`A checkpoint's files are left behind: ${errorMessage(error)}`);
    }
    this.#folders.delete(folder);
    if (this.#folders.size === 0) process.off('beforeExit', this.#onExit);
  }
}
