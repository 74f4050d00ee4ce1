import type { Partitioner } from './partitioner.js';
import type { StorageLevel } from './storage-level.js';
import type { BadRecordBin } from './task/bad-records.js';
import type { Flow } from './task/flow.js';
import type { Task } from './task/task.js';

/** What a kernel is given for one partition. */
export interface KernelInput<Split = undefined> {
  readonly partition: number;
  readonly split: Split;
  /** One for each of the partition's dependencies, in order. */
  readonly inputs: readonly Flow<unknown>[];
  readonly task: Task;
  /** Present when failing records are to be set aside. */
  readonly badRecords: BadRecordBin | undefined;
}

/**
 * A function of the engine with its first argument, which holds the user's functions. The function must be exported
 * by a `kernels.ts`, so that it travels by reference and only `params` is serialized.
 */
export interface Call<Input, Output> {
  readonly run: (params: never, input: Input) => Output;
  readonly params: unknown;
}

export function call<Params, Input, Output>(
  run: (params: Params, input: Input) => Output,
  params: Params,
): Call<Input, Output> {
  return { run, params };
}

export function invoke<Input, Output>({ run, params }: Call<Input, Output>, input: Input): Output {
  return run(params as never, input);
}

/** Makes the records of one partition. */
export type Compute<T> = Call<KernelInput<never>, Flow<T>>;

export interface ConsumerInput<T> {
  readonly flow: Flow<T>;
  readonly task: Task;
}

/** The end of a task: it takes the records of the stage's last node, and gives the task's result. */
export type Consumer<T, Result> = Call<ConsumerInput<T>, Promise<Result>>;

/** A stage boundary. One task for each partition of `node` runs `write`, which deals its records out as blocks. */
export interface Shuffle {
  /** The operator, as the user wrote it. */
  readonly name: string;
  /** Of its blocks. It also identifies the shuffle. */
  readonly group: string;
  readonly node: Node<unknown>;
  readonly write: Consumer<never, void>;
}

export type Dependency =
  | { readonly kind: 'narrow'; readonly node: Node<unknown>; readonly partition: number }
  | { readonly kind: 'shuffle'; readonly shuffle: Shuffle; readonly partition: number };

/** The RDD contract: partitions, dependencies, compute, partitioner and locality. */
export interface NodeSpec<T> {
  /** The operator, as the user wrote it. */
  readonly name: string;
  readonly partitions: number;
  readonly compute: Compute<T>;
  readonly partitioner?: Partitioner | undefined;
  dependencies?(partition: number): readonly Dependency[];
  /** Data for one partition's kernel. It is asked for again at each attempt. */
  split?(partition: number): unknown;
  /** Executors that hold the partition's input. */
  locality?(partition: number): readonly string[];
  /**
   * Names what the kernel keeps in its thread between tasks, under the key `<residence>/<partition>`. The scheduler
   * sends each partition back to the thread that ran it last.
   */
  readonly residence?: string;
}

export interface Node<T> extends NodeSpec<T> {
  readonly id: number;
  /** Set while the partitions are to be cached. */
  storage: StorageLevel | undefined;
}

export const cacheGroup = (nodeId: number): string => `cache-${nodeId}`;

/** The dependencies of a node whose partition p is made from partition p of `node`. */
export function oneToOne(node: Node<unknown>): (partition: number) => Dependency[] {
  return (partition) => [{ kind: 'narrow', node, partition }];
}
