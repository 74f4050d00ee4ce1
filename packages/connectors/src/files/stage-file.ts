import { openStore, printLines } from '@millrace/storage';
import type { TaskContext } from '@millrace/streaming';
import { FORMATS, type FormatName } from './formats.js';

export interface StageOrder {
  readonly location: string;
  /** Differs for each batch of each run. */
  readonly prefix: string;
  readonly format: FormatName;
}

/** Writes a partition to a hidden file of this attempt's own, and gives its name. With no records it writes nothing. */
export async function stageFile(
  { location, prefix, format }: StageOrder,
  chunks: AsyncIterable<readonly unknown[]>,
  task: TaskContext,
): Promise<string | undefined> {
  const parts = printLines(chunks, FORMATS[format].print);
  try {
    const first = await parts.next();
    if (first.done) return undefined;
    const all = async function* (): AsyncGenerator<Uint8Array> {
      yield first.value;
      yield* parts;
    };
    const name = `${prefix}-${task.attemptId}.staged`;
    await (await openStore(location)).write(name, all());
    return name;
  } finally {
    await parts.return(undefined);
  }
}
