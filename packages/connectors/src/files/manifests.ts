import { createLogger, errorMessage } from '@millrace/common';
import { damaged, decodeStored, fileHeader, frame, padded, readSealed, type Store } from '@millrace/storage';
import type { ConnectorContext } from '@millrace/streaming';

const log = createLogger('fileSink');

/** The newest shows how far the output has got. One more serves a replay after the log's last commit is cut off. */
const KEPT_MANIFESTS = 2;
const ABANDONED_DRAFT_MS = 600_000;
const ABANDONED_RUN_MS = 86_400_000;
const NO_CHECKPOINT = 'once';
export const BOOKKEEPING = '_millrace';
const NAME = /^_(\w+)-(\d{12})(\.manifest|-.+\.staged)$/;

/** The decision on what a batch's output is. */
export interface Manifest {
  readonly time: number;
  readonly epoch: number;
  readonly sink: string;
  readonly files: readonly { readonly staged: string; readonly published: string }[];
}

const isNames = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((name) => typeof name === 'string');

function isManifest(value: unknown): value is Manifest {
  const { time, epoch, sink, files } = (value ?? {}) as Partial<Manifest>;
  if (typeof time !== 'number' || typeof epoch !== 'number' || !Array.isArray(files)) return false;
  return isNames([sink, ...files.flatMap((file) => [file?.staged, file?.published])]);
}

/** One query's manifests and staged files. Every name starts with `_`, for readers that look at base names only. */
export class Manifests {
  readonly store: Store;
  readonly #owner: string;

  constructor(output: Store, { queryId, hasCheckpoint }: ConnectorContext) {
    this.store = output.child(BOOKKEEPING);
    this.#owner = `${hasCheckpoint ? '' : NO_CHECKPOINT}${queryId.replace(/\W/g, '')}`;
  }

  prefix(batchId: number): string {
    return `_${this.#owner}-${padded(batchId)}`;
  }

  /** The batches that have a manifest, in order. */
  async batchIds(): Promise<number[]> {
    return (await this.#own()).filter(({ isManifest }) => isManifest).map(({ batchId }) => batchId);
  }

  /** False if the batch has one already. */
  create(batchId: number, manifest: Manifest): Promise<boolean> {
    return this.#create(this.#path(batchId), manifest);
  }

  read(batchId: number): Promise<Manifest> {
    return this.#read(this.#path(batchId), isManifest);
  }

  /** The columns of the query's CSV files, if they have been fixed. */
  async columns(): Promise<string[] | undefined> {
    return (await this.store.stat(this.#columnsPath)) && this.#read(this.#columnsPath, isNames);
  }

  /** Gives the columns that were fixed first. */
  async fixColumns(columns: string[]): Promise<string[]> {
    return (await this.#create(this.#columnsPath, columns)) ? columns : this.#read(this.#columnsPath, isNames);
  }

  remove(batchId: number): Promise<void> {
    return this.store.remove(this.#path(batchId));
  }

  /**
   * Removes what the batches before `committedBelow` left. A later batch's staged files stay, even those of a replaced
   * driver, since its manifest may yet be the one that counts. It never rejects.
   */
  async sweep(committedBelow: number): Promise<void> {
    try {
      const old = (await this.#own()).filter(({ batchId }) => batchId < committedBelow);
      const kept = old.filter(({ isManifest }) => isManifest).slice(-KEPT_MANIFESTS);
      for (const file of old) if (!kept.includes(file)) await this.store.remove(file.name);
      await this.store.removeUnfinished?.('', Date.now() - ABANDONED_DRAFT_MS);
    } catch (error) {
      log.warn(`Old bookkeeping could not be removed: ${errorMessage(error)}`);
    }
  }

  /** A run that had no checkpoint never comes back for what it staged. */
  async sweepAbandoned(): Promise<void> {
    for (const { name, modifiedMs } of await this.store.list('')) {
      const isAbandoned = name.startsWith(`_${NO_CHECKPOINT}`) && modifiedMs < Date.now() - ABANDONED_RUN_MS;
      if (isAbandoned) await this.store.remove(name);
    }
  }

  #create(path: string, value: unknown): Promise<boolean> {
    const sealed = [fileHeader('SINK'), ...frame(Buffer.from(JSON.stringify(value))), ...frame(new Uint8Array())];
    return this.store.create(path, Buffer.concat(sealed));
  }

  async #read<T>(path: string, isValid: (value: unknown) => value is T): Promise<T> {
    const location = this.store.locate(path);
    let value: unknown;
    for await (const data of readSealed(this.store, path, 'SINK'))
      value ??= await decodeStored(location, () => JSON.parse(Buffer.from(data).toString()));
    if (isValid(value)) return value;
    throw damaged(location, 'it does not hold what such a file does');
  }

  get #columnsPath(): string {
    return `_${this.#owner}.columns`;
  }

  #path(batchId: number): string {
    return `${this.prefix(batchId)}.manifest`;
  }

  async #own(): Promise<{ name: string; batchId: number; isManifest: boolean }[]> {
    return (await this.store.names('')).flatMap((name) => {
      const [, owner, batchId, ending] = NAME.exec(name) ?? [];
      return owner === this.#owner ? [{ name, batchId: Number(batchId), isManifest: ending === '.manifest' }] : [];
    });
  }
}
