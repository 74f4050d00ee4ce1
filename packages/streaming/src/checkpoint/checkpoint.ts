import { randomUUID } from 'node:crypto';
import { type Config, createLogger, MillraceError, redactSettings, required, SETTINGS } from '@millrace/common';
import { BatchRecord, type Graph, type JournalChange, QueryRecord } from '@millrace/common/generated/checkpoint';
import type { UpgradePart } from '@millrace/common/generated/cluster';
import { KEY_HASH_VERSION } from '@millrace/serde';
import { Epoch, Journal, type Store } from '@millrace/storage';
import { type Misfit, partsToDrop, type Role } from './graph.js';
import { LogLedger } from './ledger.js';
import { holdsData, ledgerPrefix, readStored, type Stored } from './records.js';
import { belongsTo, reverted, UNDO_KEY, undoRecord } from './undo.js';

const log = createLogger('checkpoint');

export interface CheckpointOptions {
  /** Without one, nothing outlives the driver. */
  readonly store: Store | undefined;
  readonly graph: Graph;
  readonly config: Config;
  /** What a new checkpoint aligns its windows to. */
  readonly zeroTimeMs: number;
  readonly upgrade?: UpgradePart | undefined;
}

type FitOptions = Pick<CheckpointOptions, 'store' | 'graph' | 'config'>;

const batchChange = (key: string, batch: BatchRecord | undefined): JournalChange => ({
  key,
  value: batch && BatchRecord.encode(batch).finish(),
});

/** Throws unless the program can go on from what is stored. Returns the parts that the user has let go. */
function checkFit(stored: Stored | undefined, { store, graph, config }: FitOptions): Misfit[] {
  if (!stored || !store) return [];
  const { keyGroups, keyHashVersion } = stored.query;
  if (keyHashVersion !== KEY_HASH_VERSION) {
    throw new MillraceError(
      'UNKNOWN_FORMAT',
      `${store.location} uses key hash ${keyHashVersion}, which this release lacks.`,
    );
  }
  if (config.isSet('streaming.state.keyGroups') && config.get('streaming.state.keyGroups') !== keyGroups) {
    const message = `The checkpoint ${store.location} has ${keyGroups} key groups, and that number cannot change.`;
    throw new MillraceError('INCOMPATIBLE_CHECKPOINT', message, { hint: 'Unset streaming.state.keyGroups.' });
  }
  const droppable = (config.get('streaming.checkpoint.drop') ?? '').split(',').map((name) => name.trim());
  return partsToDrop(required(stored.query.graph, 'a stored graph'), graph, {
    droppable,
    location: store.location,
    holdsData: (role, name) => holdsData(stored, role, name),
  });
}

function queryRecord(
  stored: Stored | undefined,
  { graph, config, zeroTimeMs, upgrade }: CheckpointOptions,
): QueryRecord {
  const old = stored?.query;
  // The program's own keys are left out: they may hold secrets.
  const conf = Object.fromEntries(Object.entries(config.entries).filter(([key]) => Object.hasOwn(SETTINGS, key)));
  return {
    id: old?.id ?? randomUUID(),
    keyHashVersion: KEY_HASH_VERSION,
    keyGroups: old?.keyGroups ?? config.get('streaming.state.keyGroups'),
    zeroTimeMs: old && old.graph?.batchIntervalMs === graph.batchIntervalMs ? old.zeroTimeMs : zeroTimeMs,
    graph,
    conf: redactSettings(conf),
    upgradeId: old && upgrade?.role === 'TRIAL' ? upgrade.id : undefined,
  };
}

/** What turns the entries as they were found into those that this run starts with. */
function ledgerChanges(found: Stored | undefined, stored: Stored | undefined, dropped: Misfit[]): JournalChange[] {
  if (!found || !stored) return [];
  const changed = ([key, value]: [string, Uint8Array], other: Stored): boolean => other.entries.get(key) !== value;
  const stale = [...found.entries].filter((entry) => belongsTo(dropped, entry[0]) || changed(entry, stored));
  const restored = [...stored.entries].filter((entry) => !belongsTo(dropped, entry[0]) && changed(entry, found));
  return [...stale.map(([key]) => ({ key })), ...restored.map(([key, value]) => ({ key, value }))];
}

function withoutSources(batch: BatchRecord | undefined, dropped: readonly Misfit[]): BatchRecord | undefined {
  const kept = ([name]: [string, unknown]): boolean =>
    !dropped.some((part) => part.role === 'source' && part.name === name);
  return batch && { ...batch, inputs: Object.fromEntries(Object.entries(batch.inputs).filter(kept)) };
}

/** One run's hold on a checkpoint: its commit log, and the ledgers of sources and operators within it. */
export class Checkpoint {
  readonly store: Store | undefined;
  readonly query: QueryRecord;
  /** As they were found at the start of this run. */
  readonly committed: BatchRecord | undefined;
  readonly planned: BatchRecord | undefined;
  readonly #epoch: Epoch | undefined;
  readonly #journal: Journal | undefined;
  readonly #ledgers: Record<Role, LogLedger<unknown>[]> = { source: [], state: [] };
  #undoable = false;
  #queryLedger: Promise<LogLedger<unknown>> | undefined;

  private constructor(
    options: CheckpointOptions,
    stored: Stored | undefined,
    dropped: Misfit[],
    epoch: Epoch | undefined,
    entries: Stored['entries'] = new Map(),
  ) {
    this.store = options.store;
    this.query = queryRecord(stored, options);
    this.committed = withoutSources(stored?.committed, dropped);
    this.planned = withoutSources(stored?.planned, dropped);
    this.#epoch = epoch;
    this.#journal = this.store && epoch && new Journal(this.store, epoch, entries);
  }

  /** Takes the checkpoint over from any earlier driver. A program that does not fit is refused before any write. */
  static async open(options: CheckpointOptions): Promise<Checkpoint> {
    const { store, upgrade } = options;
    if (!store) return new Checkpoint(options, undefined, [], undefined);
    const before = await readStored(store);
    const view = (found: Stored | undefined) =>
      found && upgrade?.role === 'ROLLBACK' ? reverted(found, upgrade.id) : found;
    checkFit(view(before), options);
    const epoch = await Epoch.claim(store, before?.epoch);
    // The earlier driver may have gone on until the claim, so only what is read after it counts.
    const found = await readStored(store);
    const stored = view(found);
    const dropped = checkFit(stored, options);
    const checkpoint = new Checkpoint(options, stored, dropped, epoch, found?.entries);
    const undo = stored && upgrade?.role === 'TRIAL' ? undoRecord(stored, dropped) : undefined;
    checkpoint.#undoable = undo !== undefined;
    try {
      await checkpoint.#write([
        { key: 'query', value: QueryRecord.encode(checkpoint.query).finish() },
        batchChange('committed', checkpoint.committed),
        batchChange('planned', checkpoint.planned),
        ...ledgerChanges(found, stored, dropped),
        { key: UNDO_KEY, value: undo },
      ]);
    } catch (error) {
      await checkpoint.close();
      throw error;
    }
    for (const { difference } of dropped) log.warn(`Stored data was dropped on request: ${difference}.`);
    return checkpoint;
  }

  /** Throws what `open` would throw at a program that does not fit. It only reads, so a driver may be running. */
  static async check(options: FitOptions): Promise<void> {
    if (options.store) checkFit(await readStored(options.store), options);
  }

  /** Whether this run is the new code of a live upgrade, and has yet to commit. */
  get isUndoable(): boolean {
    return this.#undoable;
  }

  get epoch(): number {
    return this.#epoch?.number ?? 1;
  }

  get firstBatchId(): number {
    return this.committed ? this.committed.id + 1 : 0;
  }

  async checkEpoch(): Promise<void> {
    await this.#epoch?.check();
  }

  /** A source's changes are stored with the next plan, and an operator's with the next commit. */
  async ledger<V>(role: Role, name: string): Promise<LogLedger<V>> {
    const ledger = new LogLedger<V>(ledgerPrefix(role, name), this.#journal && ((changes) => this.#write(changes)));
    this.#ledgers[role].push(ledger);
    return ledger.load(this.#journal?.entries ?? new Map());
  }

  /** No source can have this name, so no change to the program drops it. */
  queryLedger<V>(): Promise<LogLedger<V>> {
    this.#queryLedger ??= this.ledger('source', '_query');
    return this.#queryLedger as Promise<LogLedger<V>>;
  }

  logPlan(batch: BatchRecord): Promise<void> {
    return this.#write([batchChange('planned', batch), ...this.#changesOf('source')]);
  }

  logCommit(batch: BatchRecord): Promise<void> {
    const undo = this.#undoable ? [{ key: UNDO_KEY }] : [];
    this.#undoable = false;
    return this.#write([
      batchChange('committed', batch),
      ...undo,
      batchChange('planned', undefined),
      ...this.#changesOf('state'),
    ]);
  }

  async close(): Promise<void> {
    await this.#journal?.close();
  }

  #changesOf(role: Role): JournalChange[] {
    return this.#ledgers[role].flatMap((ledger) => ledger.takeChanges());
  }

  async #write(changes: readonly JournalChange[]): Promise<void> {
    await this.#journal?.write(changes);
  }
}
