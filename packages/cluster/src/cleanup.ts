import { readdir, rm, stat, utimes } from 'node:fs/promises';
import { join } from 'node:path';
import { type Config, errorCode, errorMessage, type Logger } from '@millrace/common';

const MAX_INTERVAL_MS = 30 * 60_000;

/** Marks a file or a folder as in use now. */
export function touch(path: string): Promise<void> {
  return utimes(path, new Date(), new Date()).catch(() => {});
}

/**
 * Removes the entries of a folder that have not been used since `beforeMs`. Those in use are marked rather than
 * passed over, so that they are also safe from another process that shares the folder.
 */
export async function removeUnused(dir: string, inUse: ReadonlySet<string>, beforeMs: number): Promise<void> {
  const names = await readdir(dir).catch((error: unknown) => {
    if (errorCode(error) === 'ENOENT') return [];
    throw error;
  });
  for (const name of names) {
    const path = join(dir, name);
    if (inUse.has(name)) await touch(path);
    else if ((await stat(path).catch(() => ({ mtimeMs: beforeMs }))).mtimeMs < beforeMs)
      await rm(path, { recursive: true, force: true });
  }
}

/** Calls `sweep` several times within `worker.cleanup.appDataTtl`. Returns the function that stops it. */
export function sweepPeriodically(config: Config, log: Logger, sweep: (beforeMs: number) => Promise<void>): () => void {
  const ttlMs = config.get('worker.cleanup.appDataTtl');
  const run = (): unknown =>
    sweep(Date.now() - ttlMs).catch((error: unknown) => log.warn(`Cannot clean up old files: ${errorMessage(error)}`));
  const timer = setInterval(run, Math.min(MAX_INTERVAL_MS, ttlMs / 4)).unref();
  return () => clearInterval(timer);
}
