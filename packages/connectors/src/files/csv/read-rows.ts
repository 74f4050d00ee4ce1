// Turns a piece of a CSV file into records, in a task.
import { isUtf8 } from 'node:buffer';
import { MillraceError } from '@millrace/common';
import type { BadRecord, Chunk } from '@millrace/dataflow';
import { invalidText } from '@millrace/storage';
import { cellsOf, isBlank, isEmptyRow } from './cells.js';
import { unescapeFormulas } from './formulas.js';
import type { Layout } from './layout.js';
import type { CsvSourceOptions } from './options.js';
import { type Row, rowAt, rowTooLong, skipLines } from './rows.js';

const CHUNK_BYTES = 60 * 1024;
const GO_ON = 'To go on without such rows, use deadLetters(sink).';
const QUOTE_HINT = `A quote inside a quoted cell must be doubled. If the file does not quote its cells, set { quote: false }. ${GO_ON}`;
const SHORT_HINT = `If rows leave out their last cells, set { padRows: true }. If the header was misread, set \`delimiter\` or \`skipLines\`. ${GO_ON}`;
const LONG_HINT = `A cell that holds the delimiter must be quoted. If the header was misread, set \`delimiter\` or \`skipLines\`. ${GO_ON}`;

export interface RowContext {
  readonly location: string;
  /** The number of the first line. */
  readonly line: number;
  readonly encoding: string;
  readonly maxLineBytes: number;
  readonly layout: Layout;
  readonly options: CsvSourceOptions;
}

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** What is wrong with a row, and the way out. */
function faultOf(cells: string[] | undefined, { layout, options }: RowContext): [string, string] | undefined {
  if (!cells) return ['a quote that is not closed properly', QUOTE_HINT];
  const { columns, named, delimiter } = layout;
  const isShort = cells.length < named && !options.padRows;
  const isLong = cells.length > columns.length && !cells.slice(columns.length).every(isBlank);
  if (!isShort && !isLong) return undefined;
  const split = `${counted(cells.length, 'cell')} when split at ${JSON.stringify(delimiter)}`;
  return [`${split}, for ${counted(named, 'column')}`, isShort ? SHORT_HINT : LONG_HINT];
}

function recordMaker({ columns, named }: Layout): (cells: readonly string[]) => Record<string, string> {
  // A copy has every name as a property of its own, so that assigning to `__proto__` sets no prototype.
  const blank = Object.fromEntries(columns.slice(0, named).map((name) => [name, '']));
  return (cells) => {
    const record = { ...blank };
    for (let index = Math.min(cells.length, columns.length) - 1; index >= 0; index--) {
      const cell = cells[index] as string;
      if (index < named || !isBlank(cell)) record[columns[index] as string] = cell;
    }
    return record;
  };
}

function chunkOf(bytes: Buffer, rows: readonly Row[], firstLine: number, context: RowContext): Chunk<unknown> {
  const { location, layout, options } = context;
  const isAllValid = isUtf8(bytes.subarray(rows[0]?.start, rows.at(-1)?.end));
  const texts = rows.map(({ start, end, lines }) => {
    const text = bytes.toString('utf8', start, end);
    return lines > 1 && layout.hasCr ? text.replace(/\r\n?/g, '\n') : text;
  });
  const wellFormed = texts.map((text, index) => (rows[index]?.isMalformed ? undefined : text));
  const toRecord = recordMaker(layout);
  const [records, lineNumbers, badRecords]: [unknown[], number[], BadRecord[]] = [[], [], []];
  let nextLine = firstLine;
  for (const [index, cells] of cellsOf(wellFormed, layout).entries()) {
    const [row, text, line] = [rows[index] as Row, texts[index] as string, nextLine];
    nextLine += row.lines;
    if (cells && isEmptyRow(text, cells)) continue;
    const fault = faultOf(cells, context);
    if (!isAllValid && !isUtf8(bytes.subarray(row.start, row.end))) {
      const [origin, record] = [`${location}:${line}`, Buffer.from(bytes.subarray(row.start, row.end))];
      badRecords.push({ record, origin, error: invalidText(origin, record, context.encoding) });
    } else if (fault) {
      const [origin, [problem, hint]] = [`${location}:${line}`, fault];
      const error = new MillraceError('BAD_RECORD', `${origin} is not valid CSV: it has ${problem}.`, { hint });
      badRecords.push({ record: text, origin, error });
    } else if (cells) {
      records.push(toRecord(options.escapeFormulas === false ? cells : unescapeFormulas(text, cells)));
      lineNumbers.push(line);
    }
  }
  return { records, badRecords, origin: (index) => `${location}:${lineNumbers[index]}` };
}

/** `blocks` are whole lines of UTF-8, from the start of a row to the end of one. */
export async function* readRows(
  blocks: AsyncIterable<Buffer> | Iterable<Buffer>,
  context: RowContext,
): AsyncGenerator<Chunk<unknown>> {
  const { layout, location, maxLineBytes } = context;
  let { line } = context;
  let rest: Buffer = Buffer.alloc(0);

  /** Leaves in `rest` a row whose quote is still open. */
  function* take(isFinal: boolean): Generator<Chunk<unknown>> {
    const above = skipLines(rest, layout.firstLine - line);
    line += above.lines;
    rest = rest.subarray(line < layout.firstLine ? rest.length : above.end);
    for (;;) {
      const [rows, firstLine]: [Row[], number] = [[], line];
      let at = 0;
      while (at < Math.min(rest.length, CHUNK_BYTES)) {
        const row = rowAt(rest, at, layout, isFinal);
        if ((row?.end ?? rest.length) - at > maxLineBytes) throw rowTooLong(`${location}:${line}`, maxLineBytes);
        if (!row) break;
        rows.push(row);
        [at, line] = [row.next, line + row.lines];
      }
      if (rows.length === 0) return;
      const chunk = chunkOf(rest, rows, firstLine, context);
      if (chunk.records.length > 0 || chunk.badRecords?.length) yield chunk;
      rest = rest.subarray(at);
    }
  }

  for await (const block of blocks) {
    rest = rest.length > 0 ? Buffer.concat([rest, block]) : block;
    yield* take(false);
  }
  yield* take(true);
}
