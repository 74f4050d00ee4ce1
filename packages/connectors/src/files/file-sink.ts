import { checkChoice, checkOptionNames, checkOutlastsDriver, MillraceError } from '@millrace/common';
import { absoluteLocation, openStore } from '@millrace/storage';
import type { ConnectorContext, Sink } from '@millrace/streaming';
import { CSV_SINK_OPTIONS, type CsvSinkOptions, csvOptions } from './csv/options.js';
import { FileWriter, sharedFolder } from './file-writer.js';
import { type FileFormat, FORMAT_NAMES } from './formats.js';

export interface FileSinkOptions extends CsvSinkOptions {
  /** By default `text`. */
  readonly format?: FileFormat | undefined;
  /** By default `none`. */
  readonly compression?: 'none' | 'gzip' | undefined;
  /** Adds to a folder that holds output which the checkpoint does not know of, in place of refusing to start. */
  readonly append?: boolean | undefined;
}

/** The folders that the running queries of this process write to. */
const inUse = new Set<string>();
const claimOf = ({ queryId, epoch }: ConnectorContext, location: string): string => `${queryId}/${epoch}/${location}`;

/** Whether an open sink of this query writes to the folder. Sinks open before sources. */
export const isWrittenBy = (context: ConnectorContext, location: string): boolean =>
  inUse.has(claimOf(context, location));

/** A consumer may move or delete any file under the folder that is not hidden, and would take the checkpoint along. */
function checkHoldsNoCheckpoint(location: string, checkpoint: string | undefined): void {
  const folder = location.replace(/\/?$/, '/');
  if (checkpoint === undefined || !`${checkpoint}/`.startsWith(folder)) return;
  if (/(^|\/)[._]/.test(checkpoint.slice(folder.length))) return;
  const message = `The checkpoint ${checkpoint} is in the output folder ${location}, where its files would pass for output.`;
  throw new MillraceError('OUTPUT_CONFLICT', message, {
    hint: `Put it outside that folder, or under a name that starts with _, such as ${folder}_checkpoint.`,
  });
}

/**
 * Writes each batch as whole files, exactly once. Every file under `dir` whose name does not start with `.` or `_` is
 * output that will never be written again or taken back.
 *
 * @example totals.writeTo(fileSink('out', { format: 'jsonl' }))
 */
export function fileSink<T>(dir: string, options: FileSinkOptions = {}): Sink<T> {
  checkOptionNames(options, 'fileSink', ['format', 'compression', 'append', ...CSV_SINK_OPTIONS]);
  const location = checkOutlastsDriver(absoluteLocation(dir), 'The output folder');
  const settings = {
    format: checkChoice(options.format, 'fileSink: format', FORMAT_NAMES),
    isGzip: checkChoice(options.compression, 'fileSink: compression', ['none', 'gzip']) === 'gzip',
    csv: csvOptions(options, 'fileSink'),
    append: options.append === true,
  };
  return {
    kind: 'fileSink',
    async open(context) {
      const claim = claimOf(context, location);
      if (inUse.has(claim)) throw sharedFolder(location);
      checkHoldsNoCheckpoint(location, context.checkpointLocation);
      const writer = new FileWriter<T>(await openStore(location), context, settings);
      await writer.open();
      inUse.add(claim);
      return {
        write: (batch) => writer.write(batch),
        close() {
          inUse.delete(claim);
          return writer.close();
        },
      };
    },
  };
}
