import { createRequire } from 'node:module';
import type { parse } from 'csv-parse/sync';
import type { Dialect } from './rows.js';

let parser: typeof parse | undefined;

/** Undefined unless the parser finds the very rows that it was given. */
function parseQuoted(rows: readonly string[], { delimiter, trim }: Dialect): string[][] | undefined {
  parser ??= createRequire(import.meta.url)('csv-parse/sync').parse as typeof parse;
  try {
    // Relaxed, a quote inside an unquoted cell is text, as in 5" pipe. `rowAt` has refused the other stray quotes.
    const options = { delimiter, trim, record_delimiter: '\n', relax_quotes: true, relax_column_count: true };
    const parsed = parser(rows.join('\n'), options);
    return parsed.length === rows.length ? parsed : undefined;
  } catch {
    return undefined;
  }
}

/** The cells of each row, or undefined for one that is malformed. A row that is undefined stays so. */
export function cellsOf(rows: readonly (string | undefined)[], dialect: Dialect): (string[] | undefined)[] {
  const { delimiter, quote, trim } = dialect;
  const isQuoted = (row: string): boolean => quote && row.includes('"');
  const quoted = rows.filter((row) => row !== undefined).filter(isQuoted);
  const together = quoted.length > 0 ? parseQuoted(quoted, dialect) : [];
  const parsed = together ?? quoted.map((row) => parseQuoted([row], dialect)?.[0]);
  let taken = 0;
  return rows.map((row) => {
    if (row === undefined) return undefined;
    if (isQuoted(row)) return parsed[taken++];
    return trim ? row.split(delimiter).map((cell) => cell.trim()) : row.split(delimiter);
  });
}

export const isBlank = (cell: string): boolean => cell.trim() === '';

/**
 * Whether a row is a gap in the table: bare delimiters, or `"","",""` from a program that quotes every cell. `""` and
 * `"",,` are how a record of empty cells is written.
 */
export function isEmptyRow(row: string, cells: readonly string[]): boolean {
  if (!cells.every(isBlank)) return false;
  return !row.includes('"') || (cells.length > 1 && row.split('""').length > cells.length);
}
