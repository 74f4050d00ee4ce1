import { MillraceError } from '@millrace/common';
import type { LogChunk, LogPosition } from '@millrace/common/generated/cluster';
import type { LogPage } from '../api.js';

/** Of each of a process's two logs. */
const TAIL_BYTES = 48 * 1024;
const PAGE_BYTES = 256 * 1024;
const NEWLINE = 10;

/** A negative position counts from the log's end. */
export function positionOf(cursor: string | undefined): LogPosition {
  if (cursor === undefined) return { attempt: 0, stdoutBytes: -TAIL_BYTES, stderrBytes: -TAIL_BYTES };
  const match = /^(\d{1,15})\.(\d{1,15})$/.exec(cursor === 'start' ? '0.0' : cursor);
  if (!match) throw new MillraceError('BAD_REQUEST', "A log's cursor is 'start', or what the page before gave.");
  return { attempt: 0, stdoutBytes: Number(match[1]), stderrBytes: Number(match[2]) };
}

/** How many of the bytes are whole characters. */
function wholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back] ?? 0;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return Math.clz32(~byte << 24) > back ? bytes.length - back : bytes.length;
  }
  return bytes.length;
}

/** A page ends between characters, and a full one between lines. `ended` must have been read before the chunks. */
export async function logPage(chunks: AsyncIterable<LogChunk>, from: LogPosition, ended: boolean): Promise<LogPage> {
  const logs = [from.stdoutBytes, from.stderrBytes].map((asked) => ({
    asked,
    end: Math.max(0, asked),
    parts: [] as Uint8Array[],
  }));
  let size = 0;
  for await (const { stderr, data, next } of chunks) {
    const log = logs[Number(stderr)];
    if (!log || !next) continue;
    log.parts.push(data);
    log.end = stderr ? next.stderrBytes : next.stdoutBytes;
    size += data.length;
    if (size >= PAGE_BYTES) break;
  }
  const more = size >= PAGE_BYTES;
  const read = logs.map(({ asked, end, parts }, index) => {
    const bytes = Buffer.concat(parts);
    const skipped = end - bytes.length > Math.max(0, asked);
    const lastLineEnd = more ? bytes.lastIndexOf(NEWLINE) + 1 : 0;
    const to = ended && !more ? bytes.length : lastLineEnd || wholeCharacters(bytes);
    const firstLineEnd = skipped ? bytes.indexOf(NEWLINE) + 1 : 0;
    const text = bytes.toString('utf8', firstLineEnd < to ? firstLineEnd : 0, to);
    return { stderr: index === 1, text, skipped, next: end - (bytes.length - to) };
  });
  return {
    chunks: read.filter(({ text }) => text !== '').map(({ stderr, text }) => ({ stderr, text })),
    cursor: read.map(({ next }) => next).join('.'),
    skipped: read.some(({ skipped }) => skipped),
    more,
    ended,
  };
}
