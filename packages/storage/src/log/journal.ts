import { createLogger, type Deferred, deferred, errorCode, errorMessage, MIB, MillraceError } from '@millrace/common';
import { type JournalChange, JournalFrame } from '@millrace/common/generated/checkpoint';
import type { Appender, Store } from '../store/store.js';
import { ABANDONED_AFTER_MS, type Epoch, padded } from './epoch.js';
import { damaged, decodeStored, fileHeader, frame, readAppended } from './frames.js';

const log = createLogger('checkpoint');

const FOLDER = 'log';
/** Made after the first base, and outside the folder, so that a log that has gone is not taken for a new one. */
const MARKER = 'log-started';
const SEGMENT = /^(\d{12})-(\d{12})\.(base|tail)$/;
/** A new base is written once the changes outweigh the last one, and this too. */
const MIN_TAIL_BYTES = MIB / 4;
/** Where each write is a file of its own, this bounds the files that a recovery reads. */
const MAX_TAIL_FILES = 32;
const MAX_READ_ATTEMPTS = 5;

export interface JournalContents {
  readonly entries: Map<string, Uint8Array>;
  /** Of the writer that wrote them. */
  readonly epoch: number;
}

function applyChanges(entries: Map<string, Uint8Array>, changes: readonly JournalChange[]): void {
  for (const { key, value } of changes) {
    if (value) entries.set(key, value);
    else entries.delete(key);
  }
}

async function segmentsOf(store: Store) {
  return (await store.names(FOLDER)).flatMap((name) => {
    const [, epoch, index, kind] = SEGMENT.exec(name) ?? [];
    return kind
      ? [{ path: `${FOLDER}/${name}`, epoch: Number(epoch), index: Number(index), isBase: kind === 'base' }]
      : [];
  });
}

async function readOnce(store: Store): Promise<JournalContents | undefined> {
  const started = await store.stat(MARKER);
  const segments = await segmentsOf(store);
  const last = segments.at(-1);
  if (!last && started) throw damaged(store.locate(FOLDER), 'its files are missing');
  if (!last) return undefined;
  const current = segments.slice(
    Math.max(
      0,
      segments.findLastIndex(({ isBase }) => isBase),
    ),
  );
  const gap = current.find(
    ({ epoch, index }, at) => epoch !== last.epoch || last.index - index !== current.length - 1 - at,
  );
  if (gap || !current[0]?.isBase) throw damaged(store.locate(FOLDER), `a file before ${last.path} is missing`);
  const files = await Promise.all(current.map(async ({ path }) => ({ path, bytes: await store.read(path) })));
  const entries = new Map<string, Uint8Array>();
  for (const { path, bytes } of files) {
    const frames = readAppended(bytes, 'JRNL', store.locate(path));
    await decodeStored(store.locate(path), () => {
      for (const data of frames) applyChanges(entries, JournalFrame.decode(data).changes);
    });
  }
  return { entries, epoch: last.epoch };
}

/** What the newest writer has logged, or undefined if nobody has logged anything. It changes nothing. */
export async function readJournal(store: Store): Promise<JournalContents | undefined> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await readOnce(store);
    } catch (error) {
      // A live writer may have replaced its base during the listing, or between the listing and the read.
      const mayPass = errorCode(error) === 'NOT_FOUND' || errorCode(error) === 'DAMAGED_FILE';
      if (!mayPass || attempt === MAX_READ_ATTEMPTS) throw error;
    }
  }
}

/**
 * A durable map with one fenced writer. Changes that come while a write is under way share the next one. Each writer
 * starts a base of its own, with every entry, so it never appends to a file that another may have torn.
 */
export class Journal {
  /** Changes show here at once, before they are durable. */
  readonly entries: Map<string, Uint8Array>;
  readonly #store: Store;
  readonly #epoch: Epoch;
  #next: { readonly changes: JournalChange[]; readonly written: Deferred<void> } | undefined;
  #writing: Promise<void> = Promise.resolve();
  #cleaning: Promise<void> = Promise.resolve();
  #failure: { readonly error: unknown } | undefined;
  #appender: Appender | undefined;
  #segments = 0;
  /** What may still be written before the next base. */
  #room = { bytes: 0, files: 0 };

  /** `entries` must have been read after `epoch` was claimed. */
  constructor(store: Store, epoch: Epoch, entries: Map<string, Uint8Array>) {
    this.#store = store;
    this.#epoch = epoch;
    this.entries = entries;
  }

  /**
   * Makes the changes together. When it resolves they are durable, and every later writer will see them. After a
   * failure nobody knows what was stored, so every later write fails too.
   */
  write(changes: readonly JournalChange[]): Promise<void> {
    applyChanges(this.entries, changes);
    if (!this.#next) {
      const group = { changes: [], written: deferred() };
      this.#next = group;
      this.#writing = this.#writing.then(async () => {
        this.#next = undefined;
        try {
          if (this.#failure) throw this.#failure.error;
          await this.#persist(group.changes);
          group.written.resolve();
        } catch (error) {
          this.#failure = { error };
          group.written.reject(error);
        }
      });
    }
    for (const change of changes) this.#next.changes.push(change);
    return this.#next.written.promise;
  }

  /** Waits for the writes that have been asked for. */
  async close(): Promise<void> {
    await this.#writing;
    this.#failure ??= { error: new MillraceError('CHECKPOINT_CLOSED', 'The checkpoint has been closed.') };
    await Promise.all([this.#appender?.close(), this.#cleaning]);
  }

  /** It encodes before its first `await`, while `entries` holds these changes and no later ones. */
  async #persist(changes: JournalChange[]): Promise<void> {
    if (this.#room.bytes <= 0 || this.#room.files <= 0) return this.#writeBase();
    const data = JournalFrame.encode({ changes }).finish();
    this.#room.bytes -= data.length;
    if (this.#appender) {
      await this.#appender.append(frame(data));
    } else {
      this.#room.files--;
      await this.#writeSegment('tail', data);
    }
    await this.#epoch.check();
  }

  async #writeBase(): Promise<void> {
    const data = JournalFrame.encode({
      changes: Array.from(this.entries, ([key, value]) => ({ key, value })),
    }).finish();
    await this.#appender?.close();
    const isFirst = this.#segments === 0;
    const path = await this.#writeSegment('base', data);
    if (isFirst && !(await this.#store.stat(MARKER))) await this.#store.write(MARKER, new Uint8Array());
    this.#appender = await this.#store.openAppender?.(path);
    this.#room = { bytes: Math.max(MIN_TAIL_BYTES, data.length), files: MAX_TAIL_FILES };
    await this.#epoch.check();
    this.#cleaning = this.#cleaning.then(() => this.#removeBefore(path));
  }

  async #writeSegment(kind: 'base' | 'tail', data: Uint8Array): Promise<string> {
    const path = `${FOLDER}/${padded(this.#epoch.number)}-${padded(this.#segments++)}.${kind}`;
    await this.#store.write(path, Buffer.concat([fileHeader('JRNL'), ...frame(data)]));
    return path;
  }

  async #removeBefore(base: string): Promise<void> {
    try {
      for (const { path } of await segmentsOf(this.#store)) if (path < base) await this.#store.remove(path);
      await this.#store.removeUnfinished?.(FOLDER, Date.now() - ABANDONED_AFTER_MS);
    } catch (error) {
      log.warn(`Old log files could not be removed: ${errorMessage(error)}`);
    }
  }
}
