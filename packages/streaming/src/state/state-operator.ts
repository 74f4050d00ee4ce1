import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import {
  call,
  type HashPartitioner,
  hashPartitioner,
  keyGroupRange,
  Lineage,
  type NodeSpec,
  partitionPairs,
  StorageLevel,
} from '@millrace/dataflow';
import type { StateFolder } from '../checkpoint/state-folder.js';
import type { Ledger } from '../connector.js';
import type { Run } from '../loop/pipeline.js';
import { announce } from '../loop/steps.js';
import { readStateKernel, type StateVersion, type Update, updateKernel, writeStateTask } from './state-tasks.js';

export const DEFAULT_SNAPSHOT_INTERVAL_MS = 10_000;
/** A snapshot is also taken once a replay would apply this many times the state's size, whatever the interval. */
const MAX_REPLAY_FACTOR = 3;
const MIN_REPLAY_CHANGES = 100_000;
/** Each task is told of every changelog, and a replay opens each. That costs about as much as this much state. */
const CHANGELOG_COST = { keys: 500, bytes: 64 * 1024 };
const MIN_CHANGELOGS = 16;

/** What one batch wrote. The ledger holds the last snapshot and each changelog since, by batch id. */
export interface StateStep {
  readonly batchId: number;
  readonly timeMs: number;
  /** One for each partition. */
  readonly files: readonly (string | undefined)[];
  readonly keys: number;
  /** An entry of which only a part was written counts as that part. */
  readonly changes: number;
}

export interface StateSettings {
  readonly name: string;
  /** By default, the default parallelism. */
  readonly partitions: number | undefined;
  readonly snapshotIntervalMs: number;
}

/** The driver's side of an operator with keyed state. It knows which files make up each partition's state. */
export class StateOperator<K, S> {
  /** No key's deadline is earlier than this. It is unknown, and so as early as can be, until the first update. */
  earliestDeadline = Number.NEGATIVE_INFINITY;
  /** What the last update did, over all partitions. `bytes` estimates the heap that the state takes. */
  lastUpdate = { updated: 0, removed: 0, bytes: 0, partitions: 0 };
  readonly #run: Run;
  readonly #settings: StateSettings;
  readonly #ledger: Ledger<StateStep>;
  readonly #folder: StateFolder;
  readonly #partitioner: HashPartitioner;
  readonly #residence: string;
  /** The snapshot first. The array is replaced, never changed, so that a lineage can keep the one that it was given. */
  #steps: readonly StateStep[];

  private constructor(run: Run, settings: StateSettings, ledger: Ledger<StateStep>) {
    const { keyGroups } = run.checkpoint.query;
    this.#run = run;
    this.#settings = settings;
    this.#ledger = ledger;
    this.#folder = run.stateFolder(settings.name);
    this.#partitioner = hashPartitioner(Math.min(keyGroups, settings.partitions ?? run.parallelism), keyGroups);
    this.#residence = `state-${run.driver.nextId()}`;
    this.#steps = Array.from(ledger.entries(), ([, step]) => step);
  }

  static async open<K, S>(run: Run, settings: StateSettings): Promise<StateOperator<K, S>> {
    return new StateOperator(run, settings, await run.checkpoint.ledger<StateStep>('state', settings.name));
  }

  /** Whether no batch has ever updated it. */
  get isNew(): boolean {
    return this.#steps.length === 0;
  }

  get keyCount(): number {
    return this.#steps.at(-1)?.keys ?? 0;
  }

  /**
   * Applies a batch and writes the changes, to be committed with it. With `emits`, what the update yields is cached
   * until the batch is forgotten. If the cache is lost, the update runs again on a restored copy of the earlier state.
   */
  async update<Out>(
    batch: BatchRecord,
    inputs: readonly Lineage<readonly [K, unknown]>[],
    update: Update<K, S, Out>,
    emits: boolean,
  ): Promise<Lineage<Out>> {
    const { driver, scope } = this.#run;
    const { name } = this.#settings;
    const base = this.#node(call(updateKernel<K, S, Out>, update));
    const build = async (): Promise<NodeSpec<Out>> => {
      const how = { name, partitioner: this.#partitioner };
      const parts = await Promise.all(inputs.map(async (input) => partitionPairs(updated, await input.node(), how)));
      return { ...base, dependencies: (partition) => parts.flatMap((part) => part.dependencies(partition)) };
    };
    const updated: Lineage<Out> = new Lineage(driver, build, scope);
    if (emits) {
      updated.setStorage(StorageLevel.MEMORY_AND_DISK);
      scope.ownCache(updated);
    }
    const snapshot = this.#snapshotIsDue(batch);
    const order = {
      residence: this.#residence,
      location: this.#folder.store.location,
      prefix: this.#folder.filePrefix(batch.id),
      snapshot,
    };
    const written = await updated.run(name, call(writeStateTask, order));
    const sum = (field: 'keys' | 'changes' | 'removed' | 'replayCost' | 'bytes'): number =>
      written.reduce((total, part) => total + part[field], 0);
    const files = written.map(({ file }) => file);
    this.#record(
      { batchId: batch.id, timeMs: batch.timeMs, files, keys: sum('keys'), changes: sum('replayCost') },
      snapshot,
    );
    this.earliestDeadline = written.reduce(
      (earliest, part) => Math.min(earliest, part.earliestDeadline),
      Number.POSITIVE_INFINITY,
    );
    const removed = sum('removed');
    this.lastUpdate = { updated: sum('changes') - removed, removed, bytes: sum('bytes'), partitions: written.length };
    this.#run.monitor.noteState(name, this.keyCount, this.lastUpdate.bytes);
    announce('stateWritten', batch);
    return updated;
  }

  /** Every key with its state, as of the last update. It depends on no earlier lineage. */
  read(): Lineage<[K, S]> {
    const node = { ...this.#node(call(readStateKernel<K, S>, undefined)), partitioner: this.#partitioner };
    return new Lineage(this.#run.driver, async () => node, this.#run.scope);
  }

  close(): void {
    this.#run.driver.release(this.#residence);
  }

  #node<T>(compute: NodeSpec<T>['compute']): NodeSpec<T> {
    const steps = this.#steps;
    const { partitions } = this.#partitioner;
    return {
      name: this.#settings.name,
      partitions,
      compute,
      residence: this.#residence,
      split: (p) => this.#version(steps, p),
    };
  }

  /** Under a new partitioning, a partition replays every old one that shares a key group with it. */
  #version(steps: readonly StateStep[], partition: number): StateVersion {
    const { groups, partitions } = this.#partitioner;
    const stored = steps[0]?.files.length ?? partitions;
    const range = keyGroupRange(this.#partitioner, partition);
    const storedIn = (group: number): number => Math.floor((group * stored) / groups);
    const own = ({ files }: StateStep) => files.slice(storedIn(range.start), storedIn(range.end - 1) + 1);
    return {
      residence: this.#residence,
      location: this.#folder.store.location,
      files: steps.flatMap(own).filter((file) => file !== undefined),
      only: stored === partitions ? undefined : { ...range, groups },
      current: steps === this.#steps,
    };
  }

  #snapshotIsDue({ timeMs, final }: BatchRecord): boolean {
    const [snapshot, ...since] = this.#steps;
    if (snapshot?.files.length !== this.#partitioner.partitions || final) return true;
    const worth = Math.max(this.keyCount / CHANGELOG_COST.keys, this.lastUpdate.bytes / CHANGELOG_COST.bytes);
    if (since.length >= Math.max(MIN_CHANGELOGS, worth)) return true;
    const changes = since.reduce((total, step) => total + step.changes, 0);
    if (changes > Math.max(MIN_REPLAY_CHANGES, MAX_REPLAY_FACTOR * this.keyCount)) return true;
    return changes > 0 && timeMs - snapshot.timeMs >= this.#settings.snapshotIntervalMs;
  }

  #record(step: StateStep, isSnapshot: boolean): void {
    if (!isSnapshot && step.changes === 0) return;
    if (isSnapshot) for (const { batchId } of this.#steps) this.#ledger.delete(String(batchId));
    this.#ledger.set(String(step.batchId), step);
    this.#steps = isSnapshot ? [step] : [...this.#steps, step];
    this.#folder.needFrom(this.#steps[0]?.batchId ?? 0);
  }
}
