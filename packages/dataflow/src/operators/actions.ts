import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call } from '../node.js';
import { wholePartition } from '../spill/whole-partition.js';
import { operatorFailed } from '../task/flow.js';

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
  for await (const { records, origin } of flow.tracedChunks()) {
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
