// Turns pages of a process's output into text to read.
import type { LogPage } from '../api.js';
import { moment } from './format.js';

/** The most text that the page holds. Beyond it the oldest goes. */
const MAX_CHARACTERS = 1_000_000;
/** An unfinished line waits for its end, unless it grows longer than this. */
const MAX_OPEN_LINE = 65_536;
const ESCAPE_CODES = new RegExp(`${String.fromCharCode(27)}\\[[0-9;]*[A-Za-z]`, 'g');

export interface Tail extends Omit<LogPage, 'chunks'> {
  /** Numbered, so that a chunk keeps its element, and the reader's selection, as others come and go. */
  chunks: { number: number; text: string }[];
  /** The last line, while it has no end. */
  open: string;
}

/** The engine logs JSON when it has no terminal. Any other line stays as it was written. */
function readable(line: string): string {
  if (!line.startsWith('{"level":')) return line;
  try {
    const { level, time, pid: _, component, msg, ...rest }: Record<string, unknown> = JSON.parse(line);
    if (typeof time !== 'number' || typeof component !== 'string' || typeof msg !== 'string') return line;
    const fields = Object.keys(rest).length > 0 ? ` ${JSON.stringify(rest)}` : '';
    return `${moment(time)} ${String(level).toUpperCase()} ${component}: ${msg}${fields}`;
  } catch {
    return line;
  }
}

export function extended(before: Tail | undefined, page: LogPage): Tail {
  const gap = before && page.skipped ? '\n[some output was left out]\n' : '';
  const added = page.chunks.map(({ text }) => text).join('');
  const lines = `${before?.open ?? ''}${gap}${added}`.replace(ESCAPE_CODES, '').split('\n');
  const open = (lines.at(-1)?.length ?? 0) > MAX_OPEN_LINE ? '' : (lines.pop() ?? '');
  const text = lines.map((line) => `${readable(line)}\n`).join('');
  const chunks = [...(before?.chunks ?? [])];
  if (text) chunks.push({ number: (chunks.at(-1)?.number ?? 0) + 1, text });
  let size = chunks.reduce((sum, chunk) => sum + chunk.text.length, 0);
  let skipped = before?.skipped ?? page.skipped;
  while (size > MAX_CHARACTERS && chunks.length > 1) {
    size -= chunks.shift()?.text.length ?? 0;
    skipped = true;
  }
  return { ...page, chunks, skipped, open };
}
