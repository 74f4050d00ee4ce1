// Records as CSV rows that a spreadsheet shows as they are, and that `fileSource` reads back.
import { jsonLine, MillraceError } from '@millrace/common';
import type { Printer } from '@millrace/storage';
import { escapeFormula } from './formulas.js';
import type { CsvSinkOptions } from './options.js';
import { plainRowWriter } from './plain-rows.js';

const MAX_COLUMNS = 16_384;
/** Any delimiter that a reader might try, blanks that it might trim, and starts that it might take for a mark. */
const NEEDS_QUOTES = /[",;\t|\r\n]|^[\s#]|\s$|^sep=/i;

export interface CsvPrinting extends CsvSinkOptions {
  /** The columns that were found in the stream, if none were given. */
  readonly found: readonly string[];
}

const unwritable = (problem: string, hint: string): MillraceError =>
  new MillraceError('BAD_RECORD', `A record cannot be written as CSV: ${problem}.`, { hint });

function hasFields(record: unknown): record is Record<string, unknown> {
  return Object.prototype.toString.call(record) === '[object Object]';
}

/** An array's items are `column1` and so on, and a lone value is `value`. */
function fieldsOf(record: unknown, names: readonly string[] | undefined): Record<string, unknown> {
  if (hasFields(record)) return record;
  if (!names && !Array.isArray(record)) return { value: record };
  const items: unknown[] = Array.isArray(record) ? record : [record];
  if (names && items.length > names.length) {
    throw unwritable(`it has ${items.length} items, and \`columns\` names ${names.length}`, 'Name each of them.');
  }
  return Object.fromEntries(items.map((item, index) => [names?.[index] ?? `column${index + 1}`, item]));
}

/** The names of all fields of the records, in the order in which they appear. Undefined if there are no records. */
export async function findColumns(chunks: AsyncIterable<readonly unknown[]>): Promise<string[] | undefined> {
  let names: Set<string> | undefined;
  for await (const records of chunks) {
    for (const record of records) {
      names ??= new Set();
      for (const name of Object.keys(fieldsOf(record, undefined))) names.add(name);
      if (names.size > MAX_COLUMNS)
        throw unwritable(`the batch has more than ${MAX_COLUMNS} distinct properties`, 'Set `columns`.');
    }
  }
  return names && [...names];
}

/** Anything but a string is written as in JSON, where a date or bytes are a string too. */
function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  const json = jsonLine(value);
  return json.startsWith('"') ? JSON.parse(json) : json;
}

export function csvPrinter(settings: CsvPrinting): Printer & { header: string | undefined } {
  const { delimiter = ',', columns = settings.found, escapeFormulas = true } = settings;
  const known = new Set(columns);
  const cell = (value: unknown): string => {
    if (value === undefined || value === null) return '';
    const isNumber = typeof value === 'number' || typeof value === 'bigint';
    const text = isNumber ? String(value) : textOf(value);
    const safe = escapeFormulas && !isNumber ? escapeFormula(text) : text;
    return safe !== text || NEEDS_QUOTES.test(safe) || safe.includes(delimiter)
      ? `"${safe.replaceAll('"', '""')}"`
      : safe;
  };
  const row = (cells: string[]): string => (cells.every((text) => text === '') ? '""' : '') + cells.join(delimiter);
  const print = (record: unknown): string => {
    const fields = fieldsOf(record, settings.columns);
    const stray = settings.columns ? undefined : Object.keys(fields).find((name) => !known.has(name));
    if (stray !== undefined) {
      const problem = `it has '${stray}', and the first batch fixed the columns as ${columns.join(', ')}`;
      throw unwritable(problem, "Set the sink's `columns` to all the properties that are to be written.");
    }
    return row(columns.map((name) => cell(ownOrInherited(fields, name))));
  };
  const write = plainRowWriter(columns, delimiter, settings.columns !== undefined);
  return { header: settings.header === false ? undefined : row(columns.map(cell)), print, write };
}

/** A getter of a class counts, but not what every object inherits, such as `constructor`. */
function ownOrInherited(fields: Record<string, unknown>, name: string): unknown {
  return name in Object.prototype && !Object.hasOwn(fields, name) ? undefined : fields[name];
}
