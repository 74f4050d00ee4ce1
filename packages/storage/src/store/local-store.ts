import { constants, readFileSync, readSync, type Stats, statSync } from 'node:fs';
import { type FileHandle, link, open, readdir, rename, rm, stat, unlink } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { errorCode, MillraceError } from '@millrace/common';
import { DRAFT_NAME, draftName } from './drafts.js';
import {
  inFolder,
  release,
  replaceBlocking,
  SYNC_ON_WRITE,
  syncFolder,
  writeDurably,
  writeFully,
} from './durable-files.js';
import { openLocalAppender } from './local-appender.js';
import { isAbsent, storeError } from './local-errors.js';
import type { Appender, ByteRange, Entry, OpenFile, Store } from './store.js';

const STREAM_CHUNK_BYTES = 512 * 1024;
/** Node refuses a read of 2 GiB or more in one call. */
const MAX_READ_BYTES = 2 ** 30;
/** Up to this size, trips to the thread pool and back cost more than the calls that they make. */
const SMALL_FILE_BYTES = 64 * 1024;
const NEW_FILE = constants.O_WRONLY | constants.O_CREAT | constants.O_EXCL;

/** A store on a local or mounted file system. A file is written as a hidden draft, flushed, and then given its name. */
export class LocalStore implements Store {
  readonly location: string;

  constructor(absolutePath: string) {
    this.location = absolutePath;
  }

  locate(path: string): string {
    if (/(^|[/\\])\.\.($|[/\\])/.test(path)) {
      throw new MillraceError('BAD_LOCATION', `The path '${path}' must stay inside ${this.location}.`, {
        hint: "Leave '..' out of it.",
      });
    }
    return join(this.location, path);
  }

  child(path: string): Store {
    return new LocalStore(this.locate(path));
  }

  read(path: string, range?: ByteRange): Promise<Uint8Array> {
    return this.#attempt('read', path, async (target) => {
      const file = await open(target, 'r');
      try {
        const { size } = await file.stat();
        return await readRange(file, range?.start ?? 0, Math.min(size, range?.end ?? size));
      } finally {
        release(file);
      }
    });
  }

  async *stream(path: string, range?: ByteRange): AsyncIterable<Uint8Array> {
    const small = isMainThread || range ? undefined : await this.#attempt('read', path, readIfSmall);
    if (small) return void (yield small);
    const file = await this.#attempt('read', path, (target) => open(target, 'r'));
    try {
      const end = Math.min((await file.stat()).size, range?.end ?? Number.POSITIVE_INFINITY);
      const readFrom = (start: number) => {
        const chunk = readRange(file, start, Math.min(end, start + STREAM_CHUNK_BYTES));
        // The caller may stop, or be busy, when a read ahead fails.
        chunk.catch(() => {});
        return chunk;
      };
      let position = range?.start ?? 0;
      for (let chunk = await readFrom(position); chunk.length > 0; ) {
        position += chunk.length;
        const next = readFrom(position);
        yield chunk;
        chunk = await next;
      }
    } catch (error) {
      throw storeError(`read ${this.locate(path)}`, error);
    } finally {
      release(file);
    }
  }

  stat(path: string): Promise<Entry | undefined> {
    return this.#attempt('look at', path, async (target) => {
      try {
        return toEntry(basename(target), await stat(target));
      } catch (error) {
        if (isAbsent(error)) return undefined;
        throw error;
      }
    });
  }

  list(dir: string): Promise<Entry[]> {
    return this.#attempt('list', dir, async (folder) => {
      const found = await readdir(folder, { withFileTypes: true }).catch(emptyIfMissing);
      const entries = await Promise.all(
        found
          .filter(({ name }) => !DRAFT_NAME.test(name))
          .map(async (item) => {
            const entry = await this.stat(`${dir}/${item.name}`);
            return entry && item.isSymbolicLink() ? { ...entry, isLink: true as const } : entry;
          }),
      );
      return entries.filter((entry) => entry !== undefined).sort((a, b) => (a.name < b.name ? -1 : 1));
    });
  }

  names(dir: string): Promise<string[]> {
    return this.#attempt('list', dir, async (folder) => {
      const names = await readdir(folder).catch(emptyIfMissing);
      return names.filter((name) => !DRAFT_NAME.test(name)).sort();
    });
  }

  async write(path: string, data: Uint8Array | AsyncIterable<Uint8Array>): Promise<void> {
    if (!isMainThread && ArrayBuffer.isView(data) && data.length <= SMALL_FILE_BYTES)
      return this.#writeSmall(path, data);
    const draft = await this.#draft(path, data);
    await this.#attempt('write', path, async (target) => {
      try {
        await rename(draft, target);
      } catch (error) {
        await discard(draft);
        throw error;
      }
      await syncFolder(dirname(target));
    });
  }

  async create(path: string, bytes: Uint8Array): Promise<boolean> {
    const draft = await this.#draft(path, bytes);
    return this.#attempt('create', path, async (target) => {
      let created: boolean;
      try {
        created = await linkIfAbsent(draft, target);
      } finally {
        await discard(draft);
      }
      // The loser syncs too: it will act on the winner's file, and the winner may die before its own sync.
      await syncFolder(dirname(target));
      return created;
    });
  }

  async rename(from: string, to: string): Promise<void> {
    const source = this.locate(from);
    await this.#attempt(`rename ${source} to`, to, async (target) => {
      await inFolder(dirname(target), () => rename(source, target));
      await Promise.all([...new Set([dirname(target), dirname(source)])].map(syncFolder));
    });
  }

  remove(path: string): Promise<void> {
    return this.#attempt('remove', path, async (target) => {
      try {
        await unlink(target);
      } catch (error) {
        if (!isAbsent(error)) await rm(target, { recursive: true, force: true });
      }
    });
  }

  async openFile(path: string): Promise<OpenFile> {
    const file = await this.#attempt('read', path, (target) => open(target, 'r'));
    return {
      blocks: !isMainThread,
      readInto: (buffer, start) => this.#attempt('read', path, () => readInto(file, buffer, start, !isMainThread)),
      close: () => release(file),
    };
  }

  openAppender(path: string): Promise<Appender> {
    return this.#attempt('append to', path, openLocalAppender);
  }

  removeUnfinished(dir: string, beforeMs: number): Promise<void> {
    return this.#attempt('clean', dir, async (folder) => {
      for (const name of await readdir(folder).catch(emptyIfMissing)) {
        const draft = DRAFT_NAME.test(name) ? await this.stat(`${dir}/${name}`) : undefined;
        if (draft && draft.modifiedMs < beforeMs) await this.remove(`${dir}/${name}`);
      }
    });
  }

  #writeSmall(path: string, bytes: Uint8Array): Promise<void> {
    return this.#attempt('write', path, async (target) => {
      const draft = join(dirname(target), draftName());
      try {
        await inFolder(dirname(target), async () => replaceBlocking(draft, target, bytes));
      } catch (error) {
        await discard(draft);
        throw error;
      }
    });
  }

  /** Writes a durable draft beside a path. An error that the data's own iterator throws passes through unchanged. */
  async #draft(path: string, data: Uint8Array | AsyncIterable<Uint8Array>): Promise<string> {
    const step = <T>(call: () => Promise<T>) => this.#attempt('write', path, call);
    const folder = dirname(this.locate(path));
    const draft = join(folder, draftName());
    const isWhole = ArrayBuffer.isView(data);
    const file = await step(() => inFolder(folder, () => open(draft, NEW_FILE | (isWhole ? SYNC_ON_WRITE : 0))));
    try {
      if (isWhole && data.length > 0) {
        await step(() => writeDurably(file, [data]));
      } else {
        if (!isWhole) for await (const part of data) await step(() => writeFully(file, [part]));
        await step(() => file.datasync());
      }
      // Some mounts upload a file only when it is closed, and report a failure only then.
      await step(() => file.close());
      return draft;
    } catch (error) {
      release(file);
      await discard(draft);
      throw error;
    }
  }

  async #attempt<T>(verb: string, path: string, call: (target: string) => Promise<T>): Promise<T> {
    const target = this.locate(path);
    try {
      return await call(target);
    } catch (error) {
      throw storeError(`${verb} ${target}`, error);
    }
  }
}

/** Reads into a buffer outside Node's shared pool, so that the caller can transfer it to another thread. */
async function readRange(file: FileHandle, start: number, end: number): Promise<Uint8Array> {
  const buffer = Buffer.allocUnsafeSlow(Math.max(0, end - start));
  const bytes = await readInto(file, buffer, start);
  buffer.fill(0, bytes.length);
  return bytes;
}

/** A read that `blocks` leaves the bytes in this core's cache. The thread still hears its messages between reads. */
async function readInto(file: FileHandle, buffer: Uint8Array, start: number, blocks = false): Promise<Uint8Array> {
  if (blocks) await nextTurn();
  for (let filled = 0; filled < buffer.length; ) {
    const length = Math.min(MAX_READ_BYTES, buffer.length - filled);
    const bytesRead = blocks
      ? readSync(file.fd, buffer, filled, length, start + filled)
      : (await file.read(buffer, filled, length, start + filled)).bytesRead;
    if (bytesRead === 0) return buffer.subarray(0, filled);
    filled += bytesRead;
  }
  return buffer;
}

/** It blocks the thread. Like `readRange`, it gives a buffer that the caller can transfer. */
async function readIfSmall(target: string): Promise<Uint8Array | undefined> {
  const stats = statSync(target);
  if (!stats.isFile() || stats.size > SMALL_FILE_BYTES) return undefined;
  const bytes = readFileSync(target).subarray(0, stats.size);
  if (bytes.length === 0) return undefined;
  return Buffer.from(new Uint8Array(bytes).buffer);
}

/** A hard link is the one call that gives a whole file its name and fails if the name is taken. */
async function linkIfAbsent(draft: string, target: string): Promise<boolean> {
  try {
    await link(draft, target);
    return true;
  } catch (error) {
    const code = errorCode(error);
    // NFS sends a request again when the answer is lost, and then reports the link that it has just made as taken.
    if (code === 'EEXIST') return (await stat(draft)).nlink > 1;
    if (code !== 'EPERM' && code !== 'ENOTSUP' && code !== 'ENOSYS') throw error;
    throw new MillraceError('STORE_FAILED', `Cannot create ${target}: its file system refuses hard links (${code}).`, {
      hint: 'Use a file system that has them, such as ext4, XFS, APFS or NFS.',
      cause: error,
    });
  }
}

function discard(draft: string): Promise<void> {
  return unlink(draft).catch(() => {});
}

function emptyIfMissing(error: unknown): never[] {
  if (errorCode(error) === 'ENOENT') return [];
  throw error;
}

function toEntry(name: string, stats: Stats): Entry {
  const kind = stats.isFile() ? 'file' : stats.isDirectory() ? 'directory' : 'other';
  // An inode's number is soon used again, and a device's can change with each mount.
  const fileId = `${stats.ino}-${stats.birthtimeMs}`;
  return { name, kind, size: kind === 'file' ? stats.size : 0, modifiedMs: stats.mtimeMs, fileId };
}
