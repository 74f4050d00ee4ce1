import { jsonLine, MillraceError } from '@millrace/common';
import { CR, countLineEnds } from './lines.js';

const LINE_BREAK = /[\n\r]/;
const EXCERPT_CHARS = 60;
const WRITE_BYTES = 512 * 1024;
/** Few enough for the lines to die young. */
const JOIN_CHARS = 32 * 1024;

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

/** A line for each record, as UTF-8 in parts that are worth a write. No part is empty. */
export async function* printLines(
  chunks: AsyncIterable<readonly unknown[]>,
  print: (record: unknown) => string,
): AsyncGenerator<Uint8Array> {
  let parts: Buffer[] = [];
  let length = 0;
  for await (const records of chunks) {
    for (let start = 0; start < records.length; ) {
      const { bytes, count } = printSome(records, start, print);
      start += count;
      parts.push(bytes);
      length += bytes.length;
      if (length < WRITE_BYTES) continue;
      yield Buffer.concat(parts);
      [parts, length] = [[], 0];
    }
  }
  if (length > 0) yield Buffer.concat(parts);
}

/** Text is checked for line breaks once it is joined, since a look at each string would first copy it into one piece. */
function printSome(records: readonly unknown[], start: number, print: (record: unknown) => string) {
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
  const bytes = Buffer.from(lines.join('\n'));
  if (isText && (bytes.includes(CR) || countLineEnds(bytes) !== count)) for (const line of lines) textLine(line);
  return { bytes, count };
}
