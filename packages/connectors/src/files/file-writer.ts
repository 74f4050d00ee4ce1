import { randomBytes } from 'node:crypto';
import { channel } from 'node:diagnostics_channel';
import { createLogger, errorCode, MillraceError } from '@millrace/common';
import { padded, type Store } from '@millrace/storage';
import type { ConnectorContext, SinkBatch, SinkWriter } from '@millrace/streaming';
import type { CsvSinkOptions } from './csv/options.js';
import { findColumns } from './csv/print-rows.js';
import { type FileFormat, FORMATS } from './formats.js';
import { BOOKKEEPING, type Manifest, Manifests } from './manifests.js';
import { stageFile } from './stage-file.js';

const log = createLogger('fileSink');
const steps = channel('millrace:file-sink-step');

const OUTPUT_NAME = /^part-\d{13}-\d{12}-/;

export interface WriterSettings {
  readonly format: FileFormat;
  readonly isGzip: boolean;
  readonly csv: CsvSinkOptions | undefined;
  readonly append: boolean;
}

export function sharedFolder(location: string): MillraceError {
  return new MillraceError('OUTPUT_CONFLICT', `Two sinks of this program write to ${location}.`, {
    hint: 'Give each a folder of its own, or join the streams with union and write them once.',
  });
}

function announce(step: 'staged' | 'manifestCreated' | 'epochChecked' | 'filePublished', batchId: number): void {
  if (steps.hasSubscribers) steps.publish({ step, batchId });
}

/**
 * Tasks stage hidden files. The first manifest to be created for a batch decides which of them are its output, and
 * only a driver that then still holds the epoch renames them. So every later driver sees a manifest that was acted on,
 * and a staged file, which can be renamed only once, is published only once, whoever wakes up when. In a bucket a
 * rename is a copy and a delete, and may be done twice, but then puts the same bytes under the same name.
 */
export class FileWriter<T> implements SinkWriter<T> {
  readonly #output: Store;
  readonly #context: ConnectorContext;
  readonly #settings: WriterSettings;
  readonly #manifests: Manifests;
  /** In each name, so that no run can overwrite another's file, even one from a copy of the same checkpoint. */
  readonly #runTag = randomBytes(5).toString('hex');
  /** The batch that had its manifest when this run began. */
  #decidedBatchId: number | undefined;
  #sweeping: Promise<void> = Promise.resolve();
  #hasGarbage = true;
  #columns: string[] | undefined;

  constructor(output: Store, context: ConnectorContext, settings: WriterSettings) {
    this.#output = output;
    this.#context = context;
    this.#settings = settings;
    this.#manifests = new Manifests(output, context);
  }

  /** Compares the folder with the checkpoint, before any batch is planned. */
  async open(): Promise<void> {
    const { firstBatchId, replaysFirstBatch } = this.#context;
    const batchIds = await this.#manifests.batchIds();
    // What a later driver has written would pass for output that the checkpoint has forgotten.
    await this.#context.checkEpoch();
    if (batchIds.length === 0) await this.#checkOthersOutput();
    if (replaysFirstBatch && batchIds.includes(firstBatchId)) this.#decidedBatchId = firstBatchId;
    await this.#setAside(batchIds.filter((id) => id >= firstBatchId && id !== this.#decidedBatchId));
    await this.#manifests.sweepAbandoned();
    if (this.#settings.csv) this.#columns = await this.#manifests.columns();
    // This makes the folder, and shows at the start if it cannot be written, or cannot decide between two manifests.
    await this.#manifests.store[this.#context.hasCheckpoint ? 'create' : 'write'](
      '_README',
      Buffer.from('Bookkeeping of Millrace. Leave it while a job may resume.\n'),
    );
  }

  async write(batch: SinkBatch<T>): Promise<void> {
    if (this.#hasGarbage) this.#sweeping = this.#sweeping.then(() => this.#manifests.sweep(batch.id));
    this.#hasGarbage = false;
    const manifest = (await this.#earlierDecision(batch)) ?? (await this.#decide(batch));
    if (!manifest) return;
    this.#hasGarbage = true;
    await this.#publish(batch.id, manifest);
  }

  close(): Promise<void> {
    return this.#sweeping;
  }

  async #earlierDecision({ id, time }: SinkBatch<T>): Promise<Manifest | undefined> {
    if (id !== this.#decidedBatchId) return undefined;
    const manifest = await this.#manifests.read(id);
    if (manifest.time === time) return manifest;
    await this.#setAside([id]);
    return undefined;
  }

  async #decide(batch: SinkBatch<T>): Promise<Manifest | undefined> {
    const { epoch, name: sink, hasCheckpoint } = this.#context;
    const files = await this.#stage(batch);
    if (files.length === 0) return undefined;
    announce('staged', batch.id);
    const own = { time: batch.time, epoch, sink, files };
    // Without a checkpoint no batch runs twice, so there is nothing to decide.
    if (!hasCheckpoint || (await this.#manifests.create(batch.id, own))) {
      announce('manifestCreated', batch.id);
      return own;
    }
    const winner = await this.#manifests.read(batch.id);
    if (winner.epoch === epoch && winner.sink !== sink) throw sharedFolder(this.#output.location);
    if (winner.time !== batch.time) throw this.#aheadOfCheckpoint(batch.id);
    return winner;
  }

  /**
   * Every file must have the same columns, and no task sees all records. So unless they are given, the first batch
   * that has records is computed once more to find them. Undefined until then.
   */
  async #findColumns(batch: SinkBatch<T>): Promise<string[] | undefined> {
    if (this.#columns) return this.#columns;
    const found = (await batch.run(findColumns)).filter((names) => names !== undefined);
    if (found.length === 0) return undefined;
    const columns = [...new Set(found.flat())];
    this.#columns = this.#context.hasCheckpoint ? await this.#manifests.fixColumns(columns) : columns;
    return this.#columns;
  }

  async #stage(batch: SinkBatch<T>): Promise<Manifest['files']> {
    const { format, isGzip, csv } = this.#settings;
    const found = csv && !csv.columns ? await this.#findColumns(batch) : [];
    if (!found) return [];
    const { store } = this.#manifests;
    const prefix = `${this.#manifests.prefix(batch.id)}-${this.#runTag}`;
    const order = { location: store.location, prefix, format, isGzip, csv: { ...csv, found } };
    const extension = FORMATS[format].extension + (isGzip ? '.gz' : '');
    const names = await batch.run((chunks, task) => stageFile(order, chunks, task));
    const stem = `part-${String(batch.time).padStart(13, '0')}-${padded(batch.id)}`;
    const files = names.flatMap((staged, partition) => {
      const published = `${stem}-${String(partition).padStart(5, '0')}-${this.#runTag}.${extension}`;
      return staged === undefined ? [] : [{ staged, published }];
    });
    // Once a manifest names a file, its absence means that it was published. So it must be seen first.
    const entries = await Promise.all(files.map(({ staged }) => store.stat(staged)));
    const missing = files.find((_, index) => !entries[index]);
    if (!missing) return files;
    await this.#context.checkEpoch();
    throw new MillraceError(
      'NOT_FOUND',
      `A task wrote ${store.locate(missing.staged)}, and the driver cannot see it.`,
      {
        hint: 'The output folder must be the same one on every machine, and nothing else may remove its hidden files.',
      },
    );
  }

  async #publish(batchId: number, { files }: Manifest): Promise<void> {
    await this.#context.checkEpoch();
    announce('epochChecked', batchId);
    const renames = files.map(async ({ staged, published }) => {
      try {
        await this.#output.rename(`${BOOKKEEPING}/${staged}`, published);
        announce('filePublished', batchId);
      } catch (error) {
        const isOwn = staged.includes(this.#runTag);
        if (errorCode(error) !== 'NOT_FOUND') throw error;
        // Another driver has published it, and a consumer may have moved it on. Only a later one can do so to ours.
        if (!isOwn) return;
        await this.#context.checkEpoch();
        throw error;
      }
    });
    for (const result of await Promise.allSettled(renames)) if (result.status === 'rejected') throw result.reason;
  }

  async #checkOthersOutput(): Promise<void> {
    const { hasCheckpoint, firstBatchId } = this.#context;
    const other = (await this.#output.names('')).find((name) => OUTPUT_NAME.test(name));
    if (other === undefined) return;
    const problem = `${this.#output.location} holds output of another run, such as ${other}`;
    if (hasCheckpoint && firstBatchId === 0 && !this.#settings.append) {
      throw new MillraceError('OUTPUT_CONFLICT', `${problem}, and this checkpoint is new.`, {
        hint: 'To go on from that run, use its checkpoint. To start over, use an empty folder. To add to the folder, with the risk of repeating records, set { append: true }.',
      });
    }
    log.warn(`${problem}. New files are added beside it, and may repeat its records.`);
  }

  /** Deals with the manifests of batches that the checkpoint does not know to have run. */
  async #setAside(batchIds: readonly number[]): Promise<void> {
    const last = batchIds.at(-1);
    if (last === undefined) return;
    const conflict = this.#aheadOfCheckpoint(last);
    if (!this.#settings.append) throw conflict;
    log.warn(`${conflict.message} New files are added beside it, and may repeat its records.`);
    await this.#context.checkEpoch();
    for (const id of batchIds) await this.#manifests.remove(id);
  }

  #aheadOfCheckpoint(batchId: number): MillraceError {
    const message = `${this.#output.location} holds output up to batch ${batchId}, which the checkpoint has no record of. The checkpoint may be an older copy.`;
    return new MillraceError('OUTPUT_CONFLICT', message, {
      hint: 'Use the newest checkpoint, or an empty folder. To add to the folder, with the risk of repeating records, set { append: true }.',
    });
  }
}
