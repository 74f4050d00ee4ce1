import { required } from '@millrace/common';
import { BatchRecord, QueryRecord } from '@millrace/common/generated/checkpoint';
import { damaged, Epoch, readJournal, type Store } from '@millrace/storage';
import type { Role } from './graph.js';

/** The folders that hold data which only the commit log can account for. */
const DATA_FOLDERS = ['state', 'wal'];

/** What a checkpoint's commit log says. */
export interface Stored {
  readonly entries: Map<string, Uint8Array>;
  readonly epoch: number;
  readonly query: QueryRecord;
  readonly committed: BatchRecord | undefined;
  /** A batch that was planned and not committed. */
  readonly planned: BatchRecord | undefined;
}

export const ledgerPrefix = (role: Role, name: string): string => `${role}/${name}/`;

/** Undefined for a checkpoint that has never been written. It changes nothing. */
export async function readStored(store: Store): Promise<Stored | undefined> {
  const contents = await readJournal(store);
  if (!contents) {
    const used =
      (await Epoch.highest(store)) > 0 && (await store.names('')).some((name) => DATA_FOLDERS.includes(name));
    if (used) throw damaged(store.locate('log'), 'it is empty or missing, although the checkpoint holds data');
    return undefined;
  }
  const batch = (key: string): BatchRecord | undefined => {
    const bytes = contents.entries.get(key);
    return bytes && BatchRecord.decode(bytes);
  };
  const query = QueryRecord.decode(required(contents.entries.get('query'), "a checkpoint's query record"));
  return { ...contents, query, committed: batch('committed'), planned: batch('planned') };
}
