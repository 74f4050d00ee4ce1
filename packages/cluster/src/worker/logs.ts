import { type FileHandle, open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorMessage, MillraceError } from '@millrace/common';
import type { LogChunk, LogPosition } from '@millrace/common/generated/cluster';
import type { ProcessFolder } from './work-dir.js';

const CHUNK_BYTES = 64 * 1024;
const POLL_MS = 50;
const TAIL_BYTES = 16 * 1024;

async function readAt(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(length), 0, length, position);
  return buffer.subarray(0, bytesRead);
}

/** Both logs of a process from a position or their start, and on for as long as `expectMore` says so. */
export async function* readLogs(
  folder: ProcessFolder,
  from: LogPosition | undefined,
  expectMore: () => boolean,
  signal: AbortSignal,
): AsyncIterable<LogChunk> {
  const logs: { file: FileHandle; stderr: boolean; position: number }[] = [];
  try {
    for (const stderr of [false, true]) {
      const file = await open(stderr ? folder.stderr : folder.stdout).catch((error: unknown) => {
        throw new MillraceError('LOG_UNAVAILABLE', `The worker cannot read the log: ${errorMessage(error)}`);
      });
      logs.push({ file, stderr, position: (stderr ? from?.stderrBytes : from?.stdoutBytes) ?? 0 });
    }
    for (;;) {
      // Asked before the read, so that a process's last words are never missed.
      const more = expectMore();
      for (const log of logs) {
        // Up to the present size only, or a chatty process would keep its other log from being read.
        const { size } = await log.file.stat();
        while (log.position < size) {
          const data = await readAt(log.file, log.position, CHUNK_BYTES);
          log.position = data.length > 0 ? log.position + data.length : size;
          yield { stderr: log.stderr, data };
        }
      }
      if (!more) return;
      await sleep(POLL_MS, undefined, { signal });
    }
  } finally {
    await Promise.all(logs.map(({ file }) => file.close()));
  }
}

/** The end of a log, or nothing if it cannot be read. */
export async function tailOf(path: string): Promise<string> {
  let file: FileHandle | undefined;
  try {
    file = await open(path);
    const { size } = await file.stat();
    return (await readAt(file, Math.max(0, size - TAIL_BYTES), TAIL_BYTES)).toString();
  } catch {
    return '';
  } finally {
    await file?.close();
  }
}
