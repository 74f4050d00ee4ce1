import { MillraceError, required } from '@millrace/common';
import type { Lineage } from '../lineage.js';
import { type Compute, call, type KernelInput, type Node, type NodeSpec, oneToOne } from '../node.js';
import { wholePartition } from '../spill/whole-partition.js';
import { type Chunk, Flow, operatorFailed } from '../task/flow.js';
import type { Step } from '../task/fuse.js';
import { ChunkPace } from '../task/size-tracker.js';
import { checkFunction, checkSynchronous } from './arguments.js';

/** What a function over a whole partition may return. */
export type PartitionResult<T> = Iterable<T> | AsyncIterable<T> | Promise<Iterable<T> | AsyncIterable<T>>;

export type PartitionFunction<T, U> = (records: IterableIterator<T>, partition: number) => PartitionResult<U>;

export type IndexedFunction<T, U> = (index: number, records: IterableIterator<T>) => PartitionResult<U>;

/** The flow of a kernel that has one dependency. */
export function onlyInput<T>({ inputs }: KernelInput<unknown>): Flow<T> {
  return required(inputs[0], "a kernel's input") as Flow<T>;
}

/** A node whose partition p is computed from partition p of `parent`. */
export function narrowNode<U>(
  parent: Node<unknown>,
  name: string,
  compute: Compute<U>,
  keepsKeys: boolean,
): NodeSpec<U> {
  const partitioner = keepsKeys ? parent.partitioner : undefined;
  return { name, compute, partitions: parent.partitions, partitioner, dependencies: oneToOne(parent) };
}

export function stepKernel<U>(step: Step, input: KernelInput): Flow<U> {
  return onlyInput(input).with({ ...step, badRecords: input.badRecords });
}

export function addKernel<U>(
  parent: Lineage<unknown>,
  name: string,
  compute: Compute<U>,
  keepsKeys: boolean,
): Lineage<U> {
  return parent.derive((node) => narrowNode(node, name, compute, keepsKeys));
}

export function addStep<U>(
  parent: Lineage<unknown>,
  step: Step,
  keepsKeys = step.kind === 'filter' || step.kind === 'mapValues',
): Lineage<U> {
  checkSynchronous(step.fn, step.name);
  return addKernel(parent, step.name, call(stepKernel<U>, step), keepsKeys);
}

/** Cuts whatever a user's function returned into chunks. */
async function* inChunks<T>(records: Iterable<T> | AsyncIterable<T>): AsyncGenerator<Chunk<T>> {
  if (Array.isArray(records)) return yield { records };
  const source: object = Object(records);
  const pace = new ChunkPace();
  let chunk: T[] = [];
  if (Symbol.iterator in source) {
    for (const record of source as Iterable<T>) {
      if (chunk.push(record) < pace.records) continue;
      pace.note(chunk.length, chunk);
      yield { records: chunk };
      chunk = [];
    }
  } else if (Symbol.asyncIterator in source) {
    for await (const record of source as AsyncIterable<T>) {
      if (chunk.push(record) < pace.records) continue;
      pace.note(chunk.length, chunk);
      yield { records: chunk };
      chunk = [];
    }
  } else {
    throw new MillraceError('NOT_ITERABLE', `The function must return an array or an iterable, not ${typeof records}.`);
  }
  yield { records: chunk };
}

export function partitionKernel<T, U>(
  { name, fn }: { name: string; fn: PartitionFunction<T, U> },
  input: KernelInput,
): Flow<U> {
  return Flow.of(input.task, async function* () {
    const records = await wholePartition(onlyInput<T>(input), input.task);
    try {
      yield* inChunks(await fn(records, input.partition));
    } catch (error) {
      throw operatorFailed(error, name);
    }
  });
}

export function mapPartitions<T, U>(
  parent: Lineage<T>,
  name: string,
  fn: PartitionFunction<T, U>,
  keepsKeys: boolean,
): Lineage<U> {
  const compute = call(partitionKernel<T, U>, { name, fn: checkFunction(fn, name) });
  return addKernel(parent, name, compute, keepsKeys);
}

export function withIndexKernel<T, U>(fn: IndexedFunction<T, U>, input: KernelInput): Flow<U> {
  return partitionKernel<T, U>({ name: 'mapPartitionsWithIndex', fn: (records, index) => fn(index, records) }, input);
}

export function glomKernel<T>(_: undefined, input: KernelInput): Flow<T[]> {
  return Flow.of(input.task, async function* () {
    yield { records: [await onlyInput<T>(input).toArray()] };
  });
}
