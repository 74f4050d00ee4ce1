import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call } from '../node.js';
import { wholePartition } from '../spill/whole-partition.js';
import { decodeRecordFrames, recordFrames } from '../task/block-io.js';
import { operatorFailed } from '../task/flow.js';
import { joinFrames } from '../task/frames.js';

/** Each round of `take` looks at this many times the partitions of the last. */
const TAKE_GROWTH = 4;

/** Encodes chunk by chunk, so that the partition is never held as objects. */
export async function collectTask<T>({ limit }: { limit: number }, { flow }: ConsumerInput<T>): Promise<Uint8Array> {
  const frames: Uint8Array[] = [];
  let wanted = limit;
  for await (const { records } of flow.chunks()) {
    frames.push(...recordFrames(records.length > wanted ? records.slice(0, wanted) : records));
    wanted -= records.length;
    if (wanted <= 0) break;
  }
  return joinFrames(frames);
}

async function gather<T>(results: readonly Uint8Array[], all: T[]): Promise<T[]> {
  for (const bytes of results) {
    for await (const { records } of decodeRecordFrames<T>(bytes)) for (const record of records) all.push(record);
  }
  return all;
}

export async function collect<T>(lineage: Lineage<T>): Promise<T[]> {
  return gather(await lineage.run('collect', call(collectTask<T>, { limit: Number.POSITIVE_INFINITY })), []);
}

export async function take<T>(lineage: Lineage<T>, count: number): Promise<T[]> {
  const { partitions } = await lineage.node();
  const taken: T[] = [];
  for (let start = 0, width = 1; start < partitions && taken.length < count; start += width, width *= TAKE_GROWTH) {
    const round = Array.from({ length: Math.min(width, partitions - start) }, (_, index) => start + index);
    await gather(await lineage.run('take', call(collectTask<T>, { limit: count - taken.length }), round), taken);
  }
  return taken.slice(0, count);
}

export async function countTask<T>(_: undefined, { flow }: ConsumerInput<T>): Promise<number> {
  let count = 0;
  for await (const { records } of flow.chunks()) count += records.length;
  return count;
}

export async function count<T>(lineage: Lineage<T>): Promise<number> {
  const counts = await lineage.run('count', call(countTask<T>, undefined));
  return counts.reduce((total, part) => total + part, 0);
}

export type PartitionAction<T> = (records: IterableIterator<T>, partition: number) => unknown;

export async function foreachPartitionTask<T>(fn: PartitionAction<T>, { flow, task }: ConsumerInput<T>): Promise<void> {
  const records = await wholePartition(flow, task);
  try {
    await fn(records, task.partition);
  } catch (error) {
    throw operatorFailed(error, 'foreachPartition');
  }
}

export async function foreachTask<T>(fn: (record: T) => unknown, { flow, task }: ConsumerInput<T>): Promise<void> {
  for await (const { records, origin } of flow.chunks()) {
    for (let index = 0; index < records.length; index++) {
      try {
        const result = fn(records[index] as T) as PromiseLike<unknown> | null | undefined;
        if (typeof result?.then !== 'function') continue;
        await result;
      } catch (error) {
        throw operatorFailed(error, 'foreach', await origin?.(index));
      }
      task.signal.throwIfAborted();
    }
  }
}
