import { openStore, printLines } from '@millrace/storage';
import type { TaskContext } from '@millrace/streaming';
import type { CsvPrinting } from './csv/print-rows.js';
import { type FileFormat, FORMATS } from './formats.js';

export interface StageOrder {
  readonly location: string;
  /** Differs for each batch of each run. */
  readonly prefix: string;
  readonly format: FileFormat;
  readonly csv: CsvPrinting;
  readonly isGzip: boolean;
}

async function* gzipped(parts: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const [{ createGzip }, { pipeline }] = await Promise.all([import('node:zlib'), import('node:stream')]);
  // A failure of either end reaches the reader through the stream, so the callback has nothing to do.
  yield* pipeline(parts, createGzip(), () => {});
}

/** Writes a partition to a hidden file of this attempt's own, and gives its name. With no records it writes nothing. */
export async function stageFile(
  { location, prefix, format, csv, isGzip }: StageOrder,
  chunks: AsyncIterable<readonly unknown[]>,
  task: TaskContext,
): Promise<string | undefined> {
  const { header, ...printer } = FORMATS[format].printer(csv);
  const parts = printLines(chunks, printer);
  try {
    const first = await parts.next();
    if (first.done) return undefined;
    const all = async function* (): AsyncGenerator<Uint8Array> {
      if (header !== undefined) yield Buffer.from(`${header}\n`);
      yield first.value;
      yield* parts;
    };
    const name = `${prefix}-${task.attemptId}.staged`;
    await (await openStore(location)).write(name, isGzip ? gzipped(all()) : all());
    return name;
  } finally {
    await parts.return(undefined);
  }
}
