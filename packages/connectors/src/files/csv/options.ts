import { inspect } from 'node:util';
import { MillraceError } from '@millrace/common';
import { checkInteger } from '@millrace/dataflow';

export interface CsvSourceOptions {
  /** One character. By default the comma, semicolon, tab or `|` that each file shows. */
  readonly delimiter?: string | undefined;
  /** Whether a row names the columns. By default one does, unless `columns` is given. */
  readonly header?: boolean | undefined;
  /** Names for the columns, for files with no header. With `header: true` they replace the header's. */
  readonly columns?: readonly string[] | undefined;
  /** How many lines stand above the table. By default a title is recognised. */
  readonly skipLines?: number | undefined;
  /** Drops blanks around cells. By default only in a file whose header has a space after each delimiter. */
  readonly trim?: boolean | undefined;
  /** Set it to false for files in which `"` is ordinary text. */
  readonly quote?: boolean | undefined;
  /** Gives `''` for the cells that a short row lacks. By default such a row is a bad record. */
  readonly padRows?: boolean | undefined;
  /** Set it to false to keep the apostrophe that `fileSink` puts before a cell such as `=1+1`. */
  readonly escapeFormulas?: boolean | undefined;
}

export interface CsvSinkOptions {
  /** One character. By default a comma. */
  readonly delimiter?: string | undefined;
  /** The properties to write, or the names of an array's items. By default all that the first batch has. */
  readonly columns?: readonly string[] | undefined;
  /** Set it to false to leave out the header. */
  readonly header?: boolean | undefined;
  /** Set it to false to write a string such as `=1+1` as it is, which a spreadsheet will then run. */
  readonly escapeFormulas?: boolean | undefined;
}

export const CSV_SINK_OPTIONS = ['delimiter', 'columns', 'header', 'escapeFormulas'] as const;
export const CSV_SOURCE_OPTIONS = [...CSV_SINK_OPTIONS, 'skipLines', 'trim', 'quote', 'padRows'] as const;

function wanted(name: string, value: unknown): string | undefined {
  if (name === 'delimiter') {
    const isFit = typeof value === 'string' && /^\p{ASCII}$/u.test(value) && !/["\r\n\0]/.test(value);
    return isFit ? undefined : "one ASCII character other than a quote or a line end, such as ';' or '\\t'";
  }
  if (name === 'columns') {
    const isList = Array.isArray(value) && value.length > 0 && value.every((item) => typeof item === 'string');
    return isList && new Set(value).size === value.length ? undefined : 'a list of distinct names';
  }
  return typeof value === 'boolean' ? undefined : 'true or false';
}

/** The CSV options among a connector's, checked. Undefined for another format, which must be given none. */
export function csvOptions(
  options: CsvSourceOptions & { readonly format?: string | undefined },
  connector: string,
): CsvSourceOptions | undefined {
  const given = CSV_SOURCE_OPTIONS.filter((name) => options[name] !== undefined);
  for (const name of given) {
    const what = `${connector}: ${name}`;
    if (options.format !== 'csv') throw new MillraceError('BAD_ARGUMENT', `${what} needs { format: 'csv' }.`);
    if (name === 'skipLines') checkInteger(options.skipLines ?? 0, what, 0);
    const need = name === 'skipLines' ? undefined : wanted(name, options[name]);
    if (need) throw new MillraceError('BAD_ARGUMENT', `${what} must be ${need}, not ${inspect(options[name])}.`);
  }
  return options.format === 'csv' ? Object.fromEntries(given.map((name) => [name, options[name]])) : undefined;
}
