import { randomUUID } from 'node:crypto';
import { MIB } from '@millrace/common';
import type { TaskContext } from '@millrace/streaming';
import { type Connection, sharedDatabase } from './database.js';
import { RowEncoder, type RowLayout } from './encode-row.js';
import { statementsIn } from './statements.js';
import { quote } from './table.js';

/** A piece is one parameter, however many values it holds. */
const PIECE_CHARS = MIB;

export interface StagePlan {
  readonly connection: Connection;
  readonly layout: RowLayout;
  /** The query id, and the sink's name in `millrace_commits`. */
  readonly owner: readonly [string, string];
}

export interface Staged {
  readonly attempt: string;
  readonly pieces: number;
  readonly records: number;
  readonly given: readonly number[];
}

/** Runs in a task. Its rows stay out of readers' sight, and count only if the driver picks this attempt. */
export async function stageRows(
  { connection, layout, owner }: StagePlan,
  chunks: AsyncIterable<readonly unknown[]>,
  { signal }: TaskContext,
): Promise<Staged> {
  const database = sharedDatabase(connection);
  const what = `stage rows for ${quote(layout.table.name)}`;
  const { stage } = statementsIn(layout.table.schema);
  const encoder = new RowEncoder(layout);
  const attempt = randomUUID();
  let [pieces, records, rows] = [0, 0, ''];
  const send = async (): Promise<void> => {
    signal.throwIfAborted();
    await database.query(what, stage, [...owner, attempt, pieces++, `[${rows}]`], signal);
    rows = '';
  };
  for await (const chunk of chunks) {
    for (const record of chunk) {
      rows += `${rows && ','}${encoder.encode(record)}`;
      if (rows.length >= PIECE_CHARS) await send();
    }
    records += chunk.length;
  }
  if (rows !== '') await send();
  return { attempt, pieces, records, given: encoder.given };
}
