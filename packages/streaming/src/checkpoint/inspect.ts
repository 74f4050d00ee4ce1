// Reads a checkpoint for people and for scripts. It takes no epoch and writes nothing, so a job may be running.
import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import type { BatchRecord, GraphPart } from '@millrace/common/generated/checkpoint';
import { decodeValue } from '@millrace/serde';
import { Epoch, openStore, readSealed, type Store } from '@millrace/storage';
import type { LoggedBlock } from '../receivers/messages.js';
import { readLoggedBlock } from '../receivers/write-ahead-log.js';
import type { StateStep } from '../state/state-operator.js';
import type { StoredPane } from '../windows/panes.js';
import type { Role } from './graph.js';
import { ledgerPrefix, readStored, type Stored } from './records.js';
import { STATE_FOLDER } from './state-folder.js';

export interface BatchReport {
  readonly id: number;
  readonly time: number;
  /** How many drivers have started it. */
  readonly attempts: number;
}

type Part = Pick<GraphPart, 'name' | 'kind' | 'settings'>;

export interface SourceReport extends Part {
  /** Where the last committed batch ended, and where the unfinished one does. Null if there is no such input. */
  readonly committedOffset: unknown;
  readonly unfinishedOffset: unknown;
  readonly ledgerEntries: number;
}

export interface OperatorReport extends Part {
  readonly keys: number;
  /** Of the snapshot and the changelogs that a restart would read. */
  readonly bytes: number;
  readonly files: number;
  readonly snapshotBatchId: number | null;
}

export interface CheckpointReport {
  readonly location: string;
  readonly queryId: string;
  readonly epoch: number;
  readonly batchIntervalMs: number;
  readonly keyGroups: number;
  readonly conf: Readonly<Record<string, string>>;
  readonly committed: BatchReport | null;
  readonly unfinished: BatchReport | null;
  readonly sources: readonly SourceReport[];
  readonly operators: readonly OperatorReport[];
  /** The files that a restart needs and could not use. */
  readonly problems: readonly { readonly file: string; readonly message: string }[];
}

/** Something that a restart would read. */
interface Need {
  /** The entry of the commit log that asks for it. */
  readonly key: string;
  readonly file: string;
  verify(): Promise<unknown>;
}

function entriesOf({ entries }: Stored, role: Role, name: string) {
  const prefix = ledgerPrefix(role, name);
  return [...entries].flatMap(([key, bytes]) =>
    key.startsWith(prefix) ? [{ key, name: key.slice(prefix.length), bytes }] : [],
  );
}

async function offsetOf(bytes: Uint8Array | undefined): Promise<unknown> {
  if (!bytes) return null;
  // It may be an instance of a class that only the program has.
  return decodeValue(bytes).catch(() => `(${bytes.length} bytes that only the program can read)`);
}

async function reportSource(
  store: Store,
  stored: Stored,
  { name, kind, settings }: Part,
  needs: Need[],
): Promise<SourceReport> {
  const range = stored.committed?.inputs[name];
  const committedOffset = await offsetOf(range?.end ?? range?.start);
  const entries = entriesOf(stored, 'source', name);
  const wal = store.child(`wal/${name}`);
  for (const { key, name: number, bytes } of entries) {
    if (!/^\d+$/.test(number) || Number(number) < Number(committedOffset)) continue;
    // Only a receiver's ledger holds blocks, and another source's entry need not be readable here.
    const place = (await decodeValue<LoggedBlock | undefined>(bytes).catch(() => undefined))?.place;
    if (!place?.file?.endsWith('.wal')) continue;
    needs.push({ key, file: wal.locate(place.file), verify: () => readLoggedBlock(wal.location, place) });
  }
  const unfinishedOffset = await offsetOf(stored.planned?.inputs[name]?.end);
  return { name, kind, settings, committedOffset, unfinishedOffset, ledgerEntries: entries.length };
}

async function verifyState(folder: Store, file: string): Promise<void> {
  // Reading checks each frame, and the seal at the end.
  for await (const _ of readSealed(folder, file, file.endsWith('.records') ? 'RECS' : 'STAT'));
}

async function reportOperator(
  store: Store,
  stored: Stored,
  { name, kind, settings }: Part,
  needs: Need[],
): Promise<OperatorReport> {
  const folder = store.child(`${STATE_FOLDER}/${name}`);
  const steps: StateStep[] = [];
  const sizes: number[] = [];
  for (const { key, bytes } of entriesOf(stored, 'state', name)) {
    const entry = await decodeValue<StateStep | StoredPane | { files?: undefined }>(bytes);
    if ('keys' in entry) steps.push(entry);
    for (const file of (entry.files ?? []).filter((file) => file !== undefined)) {
      sizes.push((await folder.stat(file))?.size ?? 0);
      needs.push({ key, file: folder.locate(file), verify: () => verifyState(folder, file) });
    }
  }
  const bytes = sizes.reduce((total, size) => total + size, 0);
  const snapshotBatchId = steps[0]?.batchId ?? null;
  return { name, kind, settings, keys: steps.at(-1)?.keys ?? 0, bytes, files: sizes.length, snapshotBatchId };
}

async function problemsWith(store: Store, needs: readonly Need[]): Promise<CheckpointReport['problems']> {
  const failures: { need: Need; error: unknown }[] = [];
  for (const need of needs) await need.verify().catch((error: unknown) => failures.push({ need, error }));
  // A running job may have moved on, and removed a file that it no longer needs.
  const now = failures.length > 0 ? await readStored(store) : undefined;
  const messages = new Map<string, string>();
  for (const { need, error } of failures) {
    const isMissing = errorCode(error) === 'NOT_FOUND';
    if (isMissing && !now?.entries.has(need.key)) continue;
    messages.set(need.file, isMissing ? `${need.file} is missing.` : errorMessage(error));
  }
  return Array.from(messages, ([file, message]) => ({ file, message }));
}

const reportBatch = (batch: BatchRecord | undefined): BatchReport | null =>
  batch ? { id: batch.id, time: batch.timeMs, attempts: batch.attempts } : null;

/** Throws if there is no checkpoint, or if its commit log cannot be read. Other damage is in `problems`. */
export async function inspectCheckpoint(dir: string): Promise<CheckpointReport> {
  const store = await openStore(dir);
  const entry = await store.stat('');
  const stored = entry && entry.kind !== 'directory' ? undefined : await readStored(store);
  if (!stored) {
    throw new MillraceError('NOT_FOUND', `${store.location} ${entry ? 'holds no checkpoint' : 'does not exist'}.`, {
      hint: 'Give the directory that the program passes to checkpoint or getOrCreate.',
    });
  }
  const { id: queryId, graph, keyGroups, conf } = stored.query;
  const needs: Need[] = [];
  const sources = await Promise.all((graph?.sources ?? []).map((part) => reportSource(store, stored, part, needs)));
  const operators = await Promise.all(
    (graph?.operators ?? []).map((part) => reportOperator(store, stored, part, needs)),
  );
  return {
    location: store.location,
    queryId,
    epoch: Math.max(stored.epoch, await Epoch.highest(store)),
    batchIntervalMs: graph?.batchIntervalMs ?? 0,
    keyGroups,
    conf,
    committed: reportBatch(stored.committed),
    unfinished: reportBatch(stored.planned),
    sources,
    operators,
    problems: await problemsWith(store, needs),
  };
}
