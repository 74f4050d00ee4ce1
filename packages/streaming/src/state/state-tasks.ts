import { required } from '@millrace/common';
import {
  type BadRecordBin,
  type Call,
  CHUNK_RECORDS,
  type Chunk,
  type ConsumerInput,
  Flow,
  invoke,
  type KernelInput,
  type Task,
} from '@millrace/dataflow';
import { decodeRecords, encodeRecords } from '@millrace/serde';
import { openStore } from '@millrace/storage';
import type { KeyedState } from './keyed-state.js';
import { type GroupRange, restore, writeChanges, writeSnapshot } from './state-files.js';

/** One partition's state after some batch. */
export interface StateVersion {
  readonly residence: string;
  readonly location: string;
  /** Snapshots and changelogs, in the order in which they apply. The last name identifies the version. */
  readonly files: readonly string[];
  /** Set when the files were written under another partitioning. */
  readonly only: GroupRange | undefined;
  /** Whether it is the newest version, and so worth keeping in the thread. */
  readonly current: boolean;
}

export interface UpdateInput<K, S> {
  readonly state: KeyedState<K, S>;
  /** The partition's pairs from each of the operator's inputs. */
  readonly inputs: readonly Flow<readonly [K, unknown]>[];
  readonly task: Task;
  readonly badRecords: BadRecordBin | undefined;
}

/** Applies one batch to one partition's state, and yields what the operator emits. */
export type Update<K, S, Out> = Call<UpdateInput<K, S>, AsyncIterable<Chunk<Out>>>;

export interface Written {
  /** Absent when nothing changed, or a snapshot would be empty. */
  readonly file: string | undefined;
  readonly keys: number;
  /** Removals among them. */
  readonly changes: number;
  readonly removed: number;
  readonly replayCost: number;
  readonly bytes: number;
  readonly earliestDeadline: number;
}

interface Live {
  readonly file: string | undefined;
  readonly state: KeyedState<unknown, unknown>;
}

/** State that a task has changed and not yet written, by residence. It dies with a task that fails. */
const uncommitted = new WeakMap<Task, Map<string, Live>>();

const residentKey = (residence: string, partition: number): string => `${residence}/${partition}`;

async function load(
  { residence, location, files, only }: StateVersion,
  { partition, task }: KernelInput<unknown>,
): Promise<Live> {
  const file = files.at(-1);
  const resident = task.host.residents.get(residentKey(residence, partition)) as Live | undefined;
  if (resident && resident.file === file && !only) return resident;
  return { file, state: await restore(await openStore(location), files, only) };
}

/**
 * The state leaves the thread's keeping before it is changed, and returns only once `writeStateTask` has stored the
 * changes. So a retry finds either the version that it asks for, untouched, or nothing, and then restores it.
 */
export function updateKernel<K, S, Out>(update: Update<K, S, Out>, input: KernelInput<StateVersion>): Flow<Out> {
  const { split, partition, task } = input;
  return Flow.of(task, async function* () {
    const live = await load(split, input);
    const key = residentKey(split.residence, partition);
    if (split.current || task.host.residents.get(key) === live) task.host.residents.delete(key);
    const inputs = input.inputs as Flow<readonly [K, unknown]>[];
    yield* invoke(update, { state: live.state as KeyedState<K, S>, inputs, task, badRecords: input.badRecords });
    uncommitted.set(task, (uncommitted.get(task) ?? new Map<string, Live>()).set(split.residence, live));
  });
}

export interface WriteOrder {
  readonly residence: string;
  readonly location: string;
  readonly prefix: string;
  readonly snapshot: boolean;
}

export async function writeStateTask(order: WriteOrder, { flow, task }: ConsumerInput<unknown>): Promise<Written> {
  for await (const _ of flow.chunks());
  const { state, file: before } = required(uncommitted.get(task)?.get(order.residence), 'updated state');
  const store = await openStore(order.location);
  const { changeCount: changes, replayCost } = state;
  const name = `${order.prefix}-${task.partition}-${task.id}.${order.snapshot ? 'snapshot' : 'changes'}`;
  if (!order.snapshot && changes > 0) await writeChanges(store, name, state);
  const unsettled = state.size;
  state.settle();
  const removed = unsettled - state.size;
  if (order.snapshot && state.size > 0) await writeSnapshot(store, name, state);
  const file = (order.snapshot ? state.size : changes) > 0 ? name : undefined;
  const live: Live = { file: order.snapshot ? file : (file ?? before), state };
  task.host.residents.set(residentKey(order.residence, task.partition), live);
  return {
    file,
    keys: state.size,
    changes,
    removed,
    replayCost,
    bytes: state.estimatedBytes,
    earliestDeadline: state.earliestDeadline,
  };
}

/** Later operators may change records in place, as a reduce often does, and must not reach live state that way. */
export async function copied<T>(records: readonly T[]): Promise<readonly T[]> {
  return records.some((record) => typeof record === 'object' && record !== null)
    ? decodeRecords<T>(encodeRecords(records))
    : records;
}

/** Every key of a partition, with its state. */
export function readStateKernel<K, S>(_: undefined, input: KernelInput<StateVersion>): Flow<[K, S]> {
  const { split, partition, task } = input;
  return Flow.ofColumns(task, async function* () {
    const live = await load(split, input);
    if (split.current) task.host.residents.set(residentKey(split.residence, partition), live);
    for (let start = 0; start < live.state.size; start += CHUNK_RECORDS) {
      const { keys, values } = live.state.entries(start, start + CHUNK_RECORDS);
      yield { keys: await copied(keys as K[]), values: await copied(values as S[]) };
    }
  });
}
