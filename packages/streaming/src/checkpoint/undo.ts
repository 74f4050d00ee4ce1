// What lets the old code of a live upgrade come back. The entry "undo" is written together with the new code's graph,
// and removed by its first commit: so the checkpoint alone decides whether an upgrade has happened.
import { MillraceError, required } from '@millrace/common';
import { type BatchRecord, type Graph, UndoRecord } from '@millrace/common/generated/checkpoint';
import type { Misfit, Role } from './graph.js';
import { ledgerPrefix, type Stored } from './records.js';

export const UNDO_KEY = 'undo';

type Part = Pick<Misfit, 'role' | 'name'>;

export const belongsTo = (parts: readonly Part[], key: string): boolean =>
  parts.some(({ role, name }) => key.startsWith(ledgerPrefix(role, name)));

export function undoRecord(stored: Stored, dropped: readonly Misfit[]): Uint8Array {
  const named = (wanted: Role): string[] => dropped.filter(({ role }) => role === wanted).map(({ name }) => name);
  return UndoRecord.encode({
    query: stored.query,
    committed: stored.committed,
    planned: stored.planned,
    droppedSources: named('source'),
    droppedOperators: named('state'),
    droppedEntries: [...stored.entries].flatMap(([key, value]) => (belongsTo(dropped, key) ? [{ key, value }] : [])),
  }).finish();
}

/** The parts whose stored data is the new code's own: those that it added, and those that took a dropped one's name. */
function addedParts(undo: UndoRecord, graph: Graph): Part[] {
  const old = required(undo.query?.graph, 'a stored graph');
  const added = (role: Role, list: 'sources' | 'operators', dropped: string[]): Part[] =>
    graph[list]
      .filter(({ name }) => dropped.includes(name) || !old[list].some((part) => part.name === name))
      .map(({ name }) => ({ role, name }));
  return [...added('source', 'sources', undo.droppedSources), ...added('state', 'operators', undo.droppedOperators)];
}

/** The new code's plan stands, since a sink may have seen that batch. A source that it dropped goes on where it was. */
function revertPlan(planned: BatchRecord, undo: UndoRecord, added: readonly Part[]): BatchRecord {
  const isAdded = (source: string): boolean => added.some(({ role, name }) => role === 'source' && name === source);
  const inputs = Object.fromEntries(Object.entries(planned.inputs).filter(([name]) => !isAdded(name)));
  for (const name of undo.droppedSources) {
    const last = undo.committed?.inputs[name];
    inputs[name] = undo.planned?.inputs[name] ?? { start: last?.end ?? last?.start, records: 0 };
  }
  return { ...planned, inputs };
}

/** The checkpoint as the old code of this upgrade must see it. What shared sources received meanwhile is kept. */
export function reverted(stored: Stored, upgradeId: string): Stored {
  if (stored.query.upgradeId !== upgradeId) return stored;
  const bytes = stored.entries.get(UNDO_KEY);
  if (!bytes) {
    throw new MillraceError('UPGRADE_COMMITTED', 'The new code has committed a batch, so the old cannot come back.');
  }
  const undo = UndoRecord.decode(bytes);
  const added = addedParts(undo, required(stored.query.graph, 'a stored graph'));
  const entries = new Map([...stored.entries].filter(([key]) => !belongsTo(added, key)));
  for (const { key, value } of undo.droppedEntries) entries.set(key, required(value, key));
  const query = required(undo.query, 'a query record');
  const planned = stored.planned && revertPlan(stored.planned, undo, added);
  return { ...stored, entries, query, committed: undo.committed, planned };
}
