import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import { count, Lineage, StorageLevel, type StoredRecords, storedNode, storeRecords, union } from '@millrace/dataflow';
import type { StateFolder } from '../checkpoint/state-folder.js';
import type { Ledger } from '../connector.js';
import type { Run } from '../loop/pipeline.js';

const CURSOR = 'cursor';

/** The ledger has one for each pane, by its time. */
export interface StoredPane extends StoredRecords {
  readonly batchId: number;
  readonly timeMs: number;
}

interface Cursor {
  /** Of the last window that was due. */
  readonly lastEndMs: number | undefined;
  readonly hasHadRecords: boolean;
}

interface Pane<T> {
  readonly batchId: number;
  readonly lineage: Lineage<T>;
}

/**
 * The batches that one window operator still needs, cached on the executors. With a checkpoint each is also a set of
 * files, committed with its batch, so a window survives a restart without its input, and its lineage ends there.
 */
export class Panes<T> {
  readonly #run: Run;
  readonly #name: string;
  readonly #ledger: Ledger<StoredPane | Cursor>;
  readonly #folder: StateFolder | undefined;
  /** By time, oldest first. A batch with no records has no pane. */
  readonly #panes = new Map<number, Pane<T>>();
  #cursor: Cursor = { lastEndMs: undefined, hasHadRecords: false };

  private constructor(run: Run, name: string, ledger: Ledger<StoredPane | Cursor>) {
    this.#run = run;
    this.#name = name;
    this.#ledger = ledger;
    const folder = run.checkpoint.store && run.stateFolder(name);
    this.#folder = folder;
    for (const [, entry] of ledger.entries()) {
      if (!('files' in entry)) this.#cursor = entry;
      else if (folder) this.#keepStored(entry, folder);
    }
  }

  static async open<T>(run: Run, name: string): Promise<Panes<T>> {
    return new Panes(run, name, await run.checkpoint.ledger<StoredPane | Cursor>('state', name));
  }

  get lastEndMs(): number | undefined {
    return this.#cursor.lastEndMs;
  }

  get hasHadRecords(): boolean {
    return this.#cursor.hasHadRecords;
  }

  /** It is computed now, so that a long slide does not leave all of its work to one batch. */
  async add({ id: batchId, timeMs }: BatchRecord, lineage: Lineage<T>): Promise<void> {
    const folder = this.#folder;
    if (folder) {
      const target = { location: folder.store.location, prefix: folder.filePrefix(batchId) };
      const pane = { ...(await storeRecords(this.#name, lineage, target)), batchId, timeMs };
      if (pane.records === 0) return;
      this.#ledger.set(String(timeMs), pane);
      this.#keepStored(pane, folder);
    } else {
      // A lineage of its own, so that the program's persist and unpersist do not touch it.
      const own = union(this.#run.driver, [lineage], { name: this.#name, scope: this.#run.scope });
      own.setStorage(StorageLevel.MEMORY_AND_DISK);
      if ((await count(own)) === 0) return own.setStorage(undefined);
      this.#panes.set(timeMs, { batchId, lineage: own });
    }
    if (!this.hasHadRecords) this.#moveCursor({ hasHadRecords: true });
  }

  at(timeMs: number): Lineage<T> | undefined {
    return this.#panes.get(timeMs)?.lineage;
  }

  /** Those after `afterMs`, up to and with `untilMs`, oldest first. */
  between(afterMs: number, untilMs: number): Lineage<T>[] {
    return [...this.#panes]
      .filter(([timeMs]) => timeMs > afterMs && timeMs <= untilMs)
      .map(([, { lineage }]) => lineage);
  }

  endWindow(lastEndMs: number): void {
    this.#moveCursor({ lastEndMs });
  }

  /** `batchId` is the running batch. */
  dropUntil(untilMs: number, batchId: number): void {
    for (const [timeMs, { lineage }] of this.#panes) {
      if (timeMs > untilMs) break;
      lineage.setStorage(undefined);
      this.#panes.delete(timeMs);
      this.#ledger.delete(String(timeMs));
    }
    const [oldest] = this.#panes.values();
    this.#folder?.needFrom(oldest?.batchId ?? batchId);
  }

  close(): void {
    for (const { lineage } of this.#panes.values()) lineage.setStorage(undefined);
  }

  #keepStored(pane: StoredPane, folder: StateFolder): void {
    const { driver, scope } = this.#run;
    const lineage = new Lineage(driver, async () => storedNode<T>(this.#name, folder.store.location, pane), scope);
    lineage.setStorage(StorageLevel.MEMORY_AND_DISK);
    this.#panes.set(pane.timeMs, { batchId: pane.batchId, lineage });
  }

  #moveCursor(change: Partial<Cursor>): void {
    this.#cursor = { ...this.#cursor, ...change };
    this.#ledger.set(CURSOR, this.#cursor);
  }
}
