import { MIB } from '@millrace/common';
import {
  type Appender,
  FILE_HEADER_BYTES,
  fileHeader,
  frame,
  openStore,
  padded,
  readFrame,
  type Store,
} from '@millrace/storage';
import type { LogPlace } from './messages.js';

/** A file is removed whole, so these bound what is kept beyond need. */
const FILE_BYTES = 16 * MIB;
const FILE_AGE_MS = 10_000;

/**
 * Writes one receiver's blocks, one call at a time. The log is never scanned: the commit log says where each block
 * is, so whatever a crash or a replaced receiver leaves behind the last logged block is never read.
 */
export class WriteAheadLog {
  readonly #store: Store;
  readonly #prefix: string;
  #files = 0;
  #open: { readonly file: string; readonly appender: Appender; readonly sinceMs: number; bytes: number } | undefined;

  /** Files of a later writer must have a `prefix` that sorts later. */
  constructor(store: Store, prefix: string) {
    this.#store = store;
    this.#prefix = prefix;
  }

  /** Resolves when the block is durable. */
  async append(block: Uint8Array): Promise<LogPlace> {
    const parts = frame(block);
    const length = parts[0].length + block.length;
    const open = this.#open;
    if (open && open.bytes < FILE_BYTES && Date.now() - open.sinceMs < FILE_AGE_MS) {
      await open.appender.append(parts);
      open.bytes += length;
      return { file: open.file, start: open.bytes - length, end: open.bytes };
    }
    await this.close();
    const file = `${this.#prefix}-${padded(this.#files++)}.wal`;
    const end = FILE_HEADER_BYTES + length;
    await this.#store.write(file, Buffer.concat([fileHeader('WLOG'), ...parts]));
    const appender = await this.#store.openAppender?.(file);
    this.#open = appender && { file, appender, sinceMs: Date.now(), bytes: end };
    return { file, start: FILE_HEADER_BYTES, end };
  }

  async close(): Promise<void> {
    await this.#open?.appender.close();
    this.#open = undefined;
  }
}

export async function readLoggedBlock(location: string, place: LogPlace): Promise<Uint8Array> {
  const store = await openStore(location);
  return readFrame(await store.read(place.file, place), store.locate(place.file), place.start);
}
