import { BatchRecord, QueryRecord } from '@millrace/common/generated/checkpoint';
import { decodeStored, readJournal, type Store } from '@millrace/storage';
import type { Role } from './graph.js';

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

/** Whether a source has got anywhere, or an operator has run. */
export function holdsData({ entries, committed, planned }: Stored, role: Role, name: string): boolean {
  const ranges = role === 'source' ? [committed?.inputs[name], planned?.inputs[name]] : [];
  const prefix = ledgerPrefix(role, name);
  return (
    ranges.some((range) => range?.start ?? range?.end) || [...entries.keys()].some((key) => key.startsWith(prefix))
  );
}

/** Undefined for a checkpoint that has never been written. It changes nothing. */
export async function readStored(store: Store): Promise<Stored | undefined> {
  const contents = await readJournal(store);
  if (!contents) return undefined;
  const batch = (key: string): BatchRecord | undefined => {
    const bytes = contents.entries.get(key);
    return bytes && BatchRecord.decode(bytes);
  };
  return decodeStored(store.locate('log'), () => {
    const query = QueryRecord.decode(contents.entries.get('query') ?? new Uint8Array());
    if (!query.graph || query.keyGroups === 0) throw new Error('it does not describe its query');
    return { ...contents, query, committed: batch('committed'), planned: batch('planned') };
  });
}
