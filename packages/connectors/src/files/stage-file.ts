import { openStore } from '@millrace/storage';
import type { TaskContext } from '@millrace/streaming';
import { FORMATS, type FormatName } from './formats.js';

const WRITE_CHARS = 256 * 1024;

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
  const { print } = FORMATS[format];
  async function* encoded(): AsyncGenerator<Uint8Array> {
    let text = '';
    for await (const records of chunks) {
      for (const record of records) {
        text += `${print(record)}\n`;
        if (text.length < WRITE_CHARS) continue;
        yield Buffer.from(text);
        text = '';
      }
    }
    if (text !== '') yield Buffer.from(text);
  }
  const parts = encoded();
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
