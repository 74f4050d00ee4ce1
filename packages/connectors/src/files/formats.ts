// What differs between file formats. Finding, following and publishing files is the same for all of them.
import { jsonLine } from '@millrace/common';
import { textLine } from '@millrace/storage';
import { type CsvPrinting, csvPrinter } from './csv/print-rows.js';

/** What `parse` gives for a line that holds no record. */
export const NO_RECORD = Symbol('no record');

export interface Format {
  readonly extension: string;
  /** Throws if the line is malformed. Without it, each line is a record as it stands, or the file has a layout. */
  readonly parse?: (line: string) => unknown;
  /** Whether a last line with no end is whole, or undefined if only time can tell. */
  readonly isWhole: (line: string) => boolean | undefined;
  /** What prints a file's first line, if it has one, and each record, without their line ends. */
  readonly printer: (csv: CsvPrinting) => { readonly header?: string | undefined; print(record: unknown): string };
}

function parseJsonLine(line: string): unknown {
  // Files that were joined with cat have their byte-order marks in the middle, and trim removes those too.
  const text = line.trim();
  if (text === '[' || text === '{')
    throw new Error('it starts a JSON document that spans lines, which `jq -c` can convert');
  return text === '' ? NO_RECORD : JSON.parse(text);
}

function isWholeJson(line: string): boolean | undefined {
  try {
    const value = parseJsonLine(line);
    return typeof value === 'number' || value === NO_RECORD ? undefined : true;
  } catch {
    return false;
  }
}

export type FormatName = 'text' | 'jsonl' | 'csv';

export const FORMATS: Readonly<Record<FormatName, Format>> = {
  text: { extension: 'txt', isWhole: () => undefined, printer: () => ({ print: textLine }) },
  jsonl: { extension: 'jsonl', parse: parseJsonLine, isWhole: isWholeJson, printer: () => ({ print: jsonLine }) },
  csv: { extension: 'csv', isWhole: () => undefined, printer: csvPrinter },
};

export const FORMAT_NAMES = Object.keys(FORMATS) as FormatName[];
