import { constants } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname } from 'node:path';
import { inFolder, release, SYNC_ON_WRITE, syncFolder, writeDurably } from './durable-files.js';
import { storeError } from './local-errors.js';
import type { Appender } from './store.js';

const FLAGS = constants.O_WRONLY | constants.O_CREAT | constants.O_APPEND | SYNC_ON_WRITE;

export async function openLocalAppender(path: string): Promise<Appender> {
  const file = await inFolder(dirname(path), () => open(path, FLAGS));
  let durableBytes: number;
  try {
    [{ size: durableBytes }] = await Promise.all([file.stat(), syncFolder(dirname(path))]);
  } catch (error) {
    release(file);
    throw error;
  }

  async function append(parts: readonly Uint8Array[]): Promise<void> {
    try {
      await writeDurably(file, parts);
      for (const part of parts) durableBytes += part.length;
    } catch (error) {
      await file.truncate(durableBytes).catch(() => {});
      throw storeError(`append to ${path}`, error);
    }
  }

  // A rejection passes down the chain on purpose: a later append that succeeded would leave a gap in the log.
  let last = Promise.resolve();
  return {
    append(parts) {
      last = last.then(() => append(parts));
      return last;
    },
    async close() {
      await last.catch(() => {});
      await file.close().catch((error) => {
        throw storeError(`close ${path}`, error);
      });
    },
  };
}
