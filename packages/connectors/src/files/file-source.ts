import { existsSync } from 'node:fs';
import {
  checkChoice,
  checkOptionNames,
  checkOutlastsDriver,
  type Duration,
  MillraceError,
  parseDuration,
} from '@millrace/common';
import { checkInteger } from '@millrace/dataflow';
import { absoluteLocation, checkEncoding, openStore } from '@millrace/storage';
import type { Source } from '@millrace/streaming';
import { CSV_SOURCE_OPTIONS, type CsvSourceOptions, csvOptions } from './csv/options.js';
import { type FileOffset, FilePlanner } from './file-planner.js';
import { isWrittenBy } from './file-sink.js';
import { type FileFormat, FORMAT_NAMES } from './formats.js';
import { passOverExisting } from './pass-over.js';
import { type FileSplit, readFileSplit } from './read-pieces.js';

export interface FileSourceOptions extends CsvSourceOptions {
  /** By default `text`. */
  readonly format?: FileFormat | undefined;
  /** Passes over what the files hold at the query's very first start. By default that is read too. */
  readonly newFilesOnly?: boolean | undefined;
  /** By default 10,000. */
  readonly maxFilesPerBatch?: number | undefined;
  /** By default, only backpressure limits it. A gzip file is never split. */
  readonly maxRecordsPerBatch?: number | undefined;
  /** For files that have no byte-order mark. By default UTF-8, or UTF-16 where that is evident. */
  readonly encoding?: string | undefined;
  /** How long a file must stay unchanged before a last line with no end is taken. By default `5s`, or `500ms` with `availableNow`. */
  readonly settleTime?: Duration | undefined;
  /** What planned lines do if they are no longer there: fail the batch (the default), or be left out with a warning. */
  readonly onLostInput?: 'fail' | 'skip' | undefined;
}

/** A query that ends by itself mostly reads finished files, and someone is waiting for it. */
const BRIEF_SETTLE_MS = 500;

const OPTIONS = [
  'format',
  'newFilesOnly',
  'maxFilesPerBatch',
  'maxRecordsPerBatch',
  'encoding',
  'settleTime',
  'onLostInput',
  ...CSV_SOURCE_OPTIONS,
];

/** In cluster mode, a relative path can mean only a file that `--files` has shipped. */
function inputLocation(dir: string): string {
  const location = absoluteLocation(dir);
  return existsSync(location) ? location : checkOutlastsDriver(location, 'The input');
}

/**
 * The records of the files in a folder or a glob: those that are there, those that come later, and what is appended to
 * them, each once.
 *
 * @example ssc.stream(fileSource<Click>('clicks', { format: 'jsonl' }))
 */
export function fileSource<T extends string = string>(
  dir: string,
  options?: FileSourceOptions & { readonly format?: 'text' },
): Source<NoInfer<T>>;
export function fileSource<T = Record<string, string>>(
  dir: string,
  options: FileSourceOptions & { readonly format: 'csv' },
): Source<T>;
export function fileSource<T = unknown>(
  dir: string,
  options: FileSourceOptions & { readonly format: FileFormat },
): Source<T>;
export function fileSource(dir: string, options?: FileSourceOptions): Source<unknown>;
export function fileSource(dir: string, options: FileSourceOptions = {}): Source<unknown> {
  checkOptionNames(options, 'fileSource', OPTIONS);
  const settings = {
    pattern: inputLocation(dir),
    format: checkChoice(options.format, 'fileSource: format', FORMAT_NAMES),
    maxFilesPerBatch: checkInteger(options.maxFilesPerBatch ?? 10_000, 'fileSource: maxFilesPerBatch', 1),
    maxRecordsPerBatch: checkInteger(
      options.maxRecordsPerBatch ?? Number.MAX_SAFE_INTEGER,
      'fileSource: maxRecordsPerBatch',
      1,
      Number.MAX_SAFE_INTEGER,
    ),
    encoding: options.encoding === undefined ? undefined : checkEncoding(options.encoding),
    settleMs: parseDuration(options.settleTime ?? '5s', 'fileSource: settleTime'),
    csv: csvOptions(options, 'fileSource'),
    onLostInput: checkChoice(options.onLostInput, 'fileSource: onLostInput', ['fail', 'skip']),
  };
  const source: Source<unknown, FileOffset, FileSplit> = {
    kind: 'fileSource',
    identity: settings.pattern,
    read: readFileSplit,
    async open(context) {
      if (isWrittenBy(context, settings.pattern)) {
        const message = `This stream reads ${settings.pattern} and writes to it too, so it would read its own output without end.`;
        throw new MillraceError('OUTPUT_CONFLICT', message, { hint: 'Give the sink a folder of its own.' });
      }
      // A location of an unknown kind is refused at the start, not in the first batch.
      await openStore(settings.pattern);
      if (options.newFilesOnly) await passOverExisting(context, settings);
      const isBrief = context.availableNow && options.settleTime === undefined;
      const planner = new FilePlanner(context, isBrief ? { ...settings, settleMs: BRIEF_SETTLE_MS } : settings);
      if (context.availableNow) await planner.endHere();
      return planner;
    },
  };
  return source;
}
