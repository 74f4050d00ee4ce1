// Our row finder, and the fast paths for reading and writing, against csv-parse on the whole text.
import { ok } from 'node:assert';
import { MillraceError } from '@millrace/common';
import { LineBytes } from '@millrace/storage';
import { parse } from 'csv-parse/sync';
import { findLayout } from '../../../packages/connectors/src/files/csv/layout.js';
import { csvPrinter } from '../../../packages/connectors/src/files/csv/print-rows.js';
import { readRows } from '../../../packages/connectors/src/files/csv/read-rows.js';
import { mutateText } from '../mutate.js';
import type { Random } from '../random.js';
import { attempt, collect, REFUSED, same, type Target } from '../target.js';

const COLUMNS = ['a', 'b', 'c'];
const WORDS = [...',,;"\n \t|=-#\'é\0', '""', 'text', '12', 'x y'];
const LAYOUT = {
  delimiter: ',',
  quote: true,
  trim: false,
  columns: COLUMNS,
  named: 3,
  firstLine: 1,
  hasCr: false,
  basis: '',
};

async function read(random: Random, text: string, escapeFormulas: boolean) {
  const lines = text.split(/(?<=\n)/);
  const cut = random.below(lines.length + 1);
  const blocks = [lines.slice(0, cut), lines.slice(cut)].map((block) => Buffer.from(block.join('')));
  const context = { location: 'table.csv', line: 1, encoding: 'utf-8', maxLineBytes: 2 ** 20, layout: LAYOUT };
  const chunks = await collect(readRows(blocks, { ...context, options: { escapeFormulas } }));
  const errors = chunks.flatMap(({ badRecords = [] }) => badRecords).map(({ error }) => error);
  ok(
    errors.every((error) => error instanceof MillraceError && error.message.includes('table.csv:')),
    `Not clear: ${errors[0]}`,
  );
  return { records: chunks.flatMap(({ records }) => records), bad: errors.length };
}

/** Undefined if the text is not strict CSV. NUL is left out, since csv-parse lets it end a quoted cell. */
function strictRows(text: string): string[][] | undefined {
  try {
    return text.includes('\0') ? undefined : parse(text, { record_delimiter: '\n', relax_column_count: true });
  } catch {
    return undefined;
  }
}

const isBlank = (cells: readonly unknown[]): boolean => cells.every((cell) => String(cell).trim() === '');
const recordOf = (cells: readonly unknown[]) => Object.fromEntries(COLUMNS.map((name, at) => [name, cells[at]]));

export const csvRead: Target = async () => (random) => {
  const cell = () =>
    random.oneIn(2) ? `"${random.text(WORDS, 3).replaceAll('"', '""')}"` : random.pick(['', 'text', '12', ' é ']);
  const table = random.list(6, () => `${cell()},${cell()},${cell()}\n`).join('');
  const input = mutateText(random, table, WORDS).replaceAll('\r', '');
  async function check() {
    const sample = { location: 'table.csv', bytes: Buffer.from(input), encoding: 'utf-8', extent: 'all' } as const;
    await attempt('table.csv', () => findLayout(sample, { encoding: undefined }));
    const { records, bad } = await read(random, input, false);
    // Whether a row of blank cells is a record or a gap depends on its quotes, which csv-parse does not report.
    const rows = strictRows(input)?.filter((cells) => !isBlank(cells));
    const fitting = rows?.filter((cells) => cells.length >= COLUMNS.length && isBlank(cells.slice(COLUMNS.length)));
    if (rows && fitting) {
      same(
        records.filter((record) => !isBlank(Object.values(record as object))),
        fitting.map(recordOf),
      );
      ok(bad >= rows.length - fitting.length, 'A row that does not fit was dropped in silence.');
    }
    return bad > 0 ? REFUSED : records;
  }
  return { input, check };
};

export const csvWrite: Target = async () => (random) => {
  const cell = () => random.pick([random.below(1e6) - 1000, 'a', 'b_1', random.text([...WORDS, '\r', '@', 'Ł'], 3)]);
  const cells = COLUMNS.map(cell);
  async function check() {
    const printer = csvPrinter({ found: COLUMNS });
    const line = printer.print(recordOf(cells));
    const out = new LineBytes();
    if (printer.write?.(recordOf(cells), out)) same(out.take().toString(), line);
    const texts = cells.map(String);
    const unescaped = strictRows(line)?.[0]?.map((text, at) => (text === `'${texts[at]}` ? texts[at] : text));
    if (!line.includes('\0')) same(unescaped, texts);
    return same(await read(random, `${line}\n`, true), { records: [recordOf(texts)], bad: 0 });
  }
  return { input: JSON.stringify(cells), check };
};
