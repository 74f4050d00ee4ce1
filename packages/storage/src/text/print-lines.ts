import { jsonLine, MillraceError } from '@millrace/common';
import { LineBytes } from './line-bytes.js';
import { CR, countLineEnds, LF } from './lines.js';

const LINE_BREAK = /[\n\r]/;
const EXCERPT_CHARS = 60;
const WRITE_BYTES = 512 * 1024;
/** Enough to be worth a call into Node's encoder. */
const JOIN_CHARS = 8 * 1024;

/** A string as it stands, a number in decimal, and anything else as JSON. */
export function textLine(record: unknown): string {
  if (typeof record === 'number' || typeof record === 'bigint') return String(record);
  if (typeof record !== 'string') return jsonLine(record);
  if (!LINE_BREAK.test(record)) return record;
  const excerpt = JSON.stringify(record.slice(0, EXCERPT_CHARS));
  throw new MillraceError('BAD_RECORD', `A text record holds a line break, and would be read as two: ${excerpt}.`, {
    hint: 'Write JSON lines instead, or replace the line breaks first.',
  });
}

/** Neither function writes a line end. */
export interface Printer {
  readonly print: (record: unknown) => string;
  /** A quicker way to the same bytes, for some records. After false, what it wrote is taken back. */
  readonly write?: ((record: unknown, out: LineBytes) => boolean) | undefined;
}

/** A line for each record, as UTF-8 in parts that are worth a write. No part is empty. */
export async function* printLines(
  chunks: AsyncIterable<readonly unknown[]>,
  { print, write }: Printer,
): AsyncGenerator<Uint8Array> {
  const out = new LineBytes();
  for await (const records of chunks) {
    for (let start = 0; start < records.length; ) {
      const next = write ? writeSome(records, start, write, out) : start;
      start = next > start ? next : printSome(records, start, print, out);
      if (out.length >= WRITE_BYTES) yield out.take();
    }
  }
  if (out.length > 0) yield out.take();
}

/** Like `printSome`, it returns the index of the first record that it left. */
function writeSome(records: readonly unknown[], start: number, write: NonNullable<Printer['write']>, out: LineBytes) {
  let at = start;
  for (; at < records.length && out.length < WRITE_BYTES; at++) {
    const before = out.length;
    if (!write(records[at], out)) {
      out.length = before;
      break;
    }
    out.byte(LF);
  }
  return at;
}

/** Text is checked for line breaks once it is joined, since a look at each string would first copy it into one piece. */
function printSome(records: readonly unknown[], start: number, print: Printer['print'], out: LineBytes): number {
  const isText = print === textLine;
  const lines: string[] = [];
  for (let at = start, chars = 0; at < records.length && chars < JOIN_CHARS; at++) {
    const record = records[at];
    const line = isText && typeof record === 'string' ? record : print(record);
    lines.push(line);
    chars += line.length + 1;
  }
  const count = lines.length;
  lines.push('');
  const bytes = out.text(lines.join('\n'));
  if (isText && (bytes.includes(CR) || countLineEnds(bytes) !== count)) for (const line of lines) textLine(line);
  return start + count;
}
