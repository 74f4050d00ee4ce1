import { open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import type { LogChunk, LogPosition } from '@millrace/common/generated/cluster';
import { logFileAt, logFileStarts } from './log-files.js';
import type { ProcessFolder } from './work-dir.js';

const CHUNK_BYTES = 64 * 1024;
const POLL_MS = 50;
const TAIL_BYTES = 16 * 1024;

/**
 * A log from an offset, or from its oldest file if that is later, up to its present size only: a chatty process must
 * not keep its other log from being read. A negative offset counts from the end of the last file.
 */
async function* readFrom(path: string, offset: number): AsyncIterable<{ data: Buffer; end: number }> {
  const starts = await logFileStarts(path);
  const first = offset < 0 ? starts.length - 1 : starts.findLastIndex((start) => start <= offset);
  for (const start of starts.slice(Math.max(0, first))) {
    const file = await open(logFileAt(path, start)).catch((error: unknown) => {
      // It has just been rotated away.
      if (errorCode(error) !== 'ENOENT') throw error;
    });
    if (!file) continue;
    try {
      const { size } = await file.stat();
      for (let at = Math.max(0, offset < 0 ? size + offset : offset - start); at < size; ) {
        const { buffer, bytesRead } = await file.read(Buffer.allocUnsafe(CHUNK_BYTES), 0, CHUNK_BYTES, at);
        if (bytesRead === 0) break;
        at += bytesRead;
        yield { data: buffer.subarray(0, bytesRead), end: start + at };
      }
    } finally {
      await file.close();
    }
  }
}

/** Both logs of a process from a position or their start, and on for as long as `expectMore` says so. */
export async function* readLogs(
  folder: ProcessFolder,
  from: LogPosition | undefined,
  expectMore: () => boolean,
  signal: AbortSignal,
): AsyncIterable<LogChunk> {
  const next = { attempt: 0, stdoutBytes: from?.stdoutBytes ?? 0, stderrBytes: from?.stderrBytes ?? 0 };
  for (;;) {
    // Asked before the read, so that a process's last words are never missed.
    const more = expectMore();
    try {
      for (const name of ['stdout', 'stderr'] as const) {
        for await (const { data, end } of readFrom(folder[name], next[`${name}Bytes`])) {
          next[`${name}Bytes`] = end;
          yield { stderr: name === 'stderr', data, next: { ...next } };
        }
      }
    } catch (error) {
      throw new MillraceError('LOG_UNAVAILABLE', `The worker cannot read the log: ${errorMessage(error)}`);
    }
    if (!more) return;
    await sleep(POLL_MS, undefined, { signal });
  }
}

/** The end of a log, or nothing if it cannot be read. */
export async function tailOf(path: string): Promise<string> {
  let tail = '';
  try {
    for await (const { data } of readFrom(path, -TAIL_BYTES)) tail += data.toString();
  } catch {}
  return tail;
}
