// What differs between file formats. Finding, following and publishing files is the same for all of them.
import { jsonLine } from '@millrace/common';
import { type Printer, textLine } from '@millrace/storage';
import { type CsvPrinting, csvPrinter } from './csv/print-rows.js';
import { isWholeJson } from './json-lines.js';

export interface Format {
  readonly extension: string;
  /** Whether a last line with no end is whole, or undefined if only time can tell. */
  readonly isWhole: (line: string) => boolean | undefined;
  /** What prints a file's first line, if it has one, and each record, without their line ends. */
  readonly printer: (csv: CsvPrinting) => Printer & { readonly header?: string | undefined };
}

export type FileFormat = 'text' | 'jsonl' | 'csv';

export const FORMATS: Readonly<Record<FileFormat, Format>> = {
  text: { extension: 'txt', isWhole: () => undefined, printer: () => ({ print: textLine }) },
  jsonl: { extension: 'jsonl', isWhole: isWholeJson, printer: () => ({ print: jsonLine }) },
  csv: { extension: 'csv', isWhole: () => undefined, printer: csvPrinter },
};

export const FORMAT_NAMES = Object.keys(FORMATS) as FileFormat[];
