// The system calls that make a change to a file system survive a power cut. All but `replaceBlocking` run on the
// thread pool: on a network mount any call can stall, and a main thread also sends heartbeats.
import { closeSync, constants, fdatasyncSync, fsyncSync, openSync, renameSync, writeFileSync } from 'node:fs';
import { type FileHandle, mkdir, open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { errorCode } from '@millrace/common';

/** On Linux this flag makes a write and its flush one call. Elsewhere it is missing, or stops at the drive's cache. */
export const SYNC_ON_WRITE = process.platform === 'linux' ? constants.O_DSYNC : 0;

/** Writes all of the parts. A write that stops short is continued, which brings out the error that stopped it. */
export async function writeFully(file: FileHandle, parts: readonly Uint8Array[]): Promise<void> {
  let rest = parts.filter((part) => part.length > 0);
  while (rest.length > 0) {
    let { bytesWritten } = await file.writev(rest);
    if (bytesWritten === 0) throw new Error('the file system accepted no bytes');
    rest = rest.flatMap((part) => {
      const written = Math.min(bytesWritten, part.length);
      bytesWritten -= written;
      return written === part.length ? [] : [part.subarray(written)];
    });
  }
}

/** Writes to a file that was opened with `SYNC_ON_WRITE`, and resolves once the parts are durable. */
export async function writeDurably(file: FileHandle, parts: readonly Uint8Array[]): Promise<void> {
  await writeFully(file, parts);
  if (SYNC_ON_WRITE === 0) await file.datasync();
}

/** Closes a file whose contents are settled, without making anyone wait for it. */
export function release(file: FileHandle): void {
  file.close().catch(() => {});
}

/** Some network file systems have no such call, as their servers commit each change of name before they answer. */
const lacksFolderSync = (error: unknown): boolean => errorCode(error) === 'EINVAL' || errorCode(error) === 'ENOTSUP';

/** Makes the names in a folder durable. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  const handle = await open(folder, 'r');
  try {
    await handle.sync();
  } catch (error) {
    if (!lacksFolderSync(error)) throw error;
  } finally {
    release(handle);
  }
}

/** Writes a new draft, flushes it and gives it its name, durably, on the calling thread. */
export function replaceBlocking(draft: string, target: string, bytes: Uint8Array): void {
  const file = openSync(draft, 'wx');
  try {
    writeFileSync(file, bytes);
    fdatasyncSync(file);
  } finally {
    closeSync(file);
  }
  renameSync(draft, target);
  if (process.platform === 'win32') return;
  const folder = openSync(dirname(target), 'r');
  try {
    fsyncSync(folder);
  } catch (error) {
    if (!lacksFolderSync(error)) throw error;
  } finally {
    closeSync(folder);
  }
}

const MAX_SETTLED_FOLDERS = 4096;
/** Folders whose own names are known to be durable. That one exists is not enough: its maker may not have synced yet. */
const settled = new Set<string>();

async function settle(folder: string): Promise<void> {
  const parent = dirname(folder);
  if (parent === folder || settled.has(folder)) return;
  const sync = syncFolder(parent).catch((error) => {
    // Millrace made nothing in a folder that it cannot read or change.
    if (!['EACCES', 'EPERM', 'EROFS'].includes(errorCode(error) ?? '')) throw error;
  });
  await Promise.all([sync, settle(parent)]);
  if (settled.size >= MAX_SETTLED_FOLDERS) settled.clear();
  settled.add(folder);
}

/** Runs a call that makes a name in a folder, making the folder durably first if the call finds it missing. */
export async function inFolder<T>(folder: string, call: () => Promise<T>): Promise<T> {
  try {
    await settle(folder);
    return await call();
  } catch (error) {
    if (errorCode(error) !== 'ENOENT') throw error;
  }
  await mkdir(folder, { recursive: true });
  // Any of the folders above may have been removed and made anew as well, by this thread or by another.
  for (let above = folder; above !== dirname(above); above = dirname(above)) settled.delete(above);
  await settle(folder);
  return call();
}
