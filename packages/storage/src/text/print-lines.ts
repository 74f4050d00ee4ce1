import { jsonLine, MillraceError } from '@millrace/common';

const LINE_BREAK = /[\n\r]/;
const EXCERPT_CHARS = 60;
const WRITE_CHARS = 256 * 1024;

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
  let text = '';
  for await (const records of chunks) {
    for (const record of records) {
      text += `${print(record)}\n`;
      if (text.length < WRITE_CHARS) continue;
      yield Buffer.from(text);
      text = '';
    }
  }
  if (text !== '') yield Buffer.from(text);
}
