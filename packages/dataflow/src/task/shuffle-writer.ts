import { MIB } from '@millrace/common';
import { estimateSize, hashKey, KeyTable } from '@millrace/serde';
import type { ConsumerInput } from '../node.js';
import { type Partitioner, partitionFunction } from '../partitioner.js';
import { StorageLevel } from '../storage-level.js';
import { columnFrames } from './block-io.js';
import type { Columns } from './flow.js';
import { framedLength, joinFrames } from './frames.js';
import { SizeTracker } from './size-tracker.js';
import type { Task } from './task.js';
import { type SeededCombiner, withZero } from './zero.js';

/** Pairs that are not combined gain nothing from waiting, so they leave before they reach the old generation. */
const UNCOMBINED_BLOCK_BYTES = 8 * MIB;

export interface ShuffleWrite<V, C> {
  readonly name: string;
  /** Of the blocks to write. */
  readonly group: string;
  readonly partitioner: Partitioner;
  /** Combines on the map side. */
  readonly combiner?: SeededCombiner<V, C> | undefined;
}

/** Pairs dealt out by reduce partition. Each flush makes one block, with a range for each partition. */
class Buckets {
  readonly #task: Task;
  readonly #group: string;
  readonly #partitionOf: (key: unknown, hash: number) => number;
  readonly keys: unknown[][];
  readonly values: unknown[][];

  constructor(task: Task, group: string, partitioner: Partitioner) {
    this.#task = task;
    this.#group = group;
    this.#partitionOf = partitionFunction(partitioner);
    this.keys = Array.from({ length: partitioner.partitions }, () => []);
    this.values = Array.from({ length: partitioner.partitions }, () => []);
  }

  add({ keys, values, hashes }: Columns<unknown, unknown>): void {
    for (let index = 0; index < keys.length; index++) {
      const key = keys[index];
      const partition = this.#partitionOf(key, hashes ? (hashes[index] as number) : hashKey(key));
      (this.keys[partition] as unknown[]).push(key);
      (this.values[partition] as unknown[]).push(values[index]);
    }
  }

  async flush(): Promise<void> {
    const frames = this.keys.map((keys, partition) => columnFrames({ keys, values: this.values[partition] ?? [] }));
    const offsets = [0];
    let length = 0;
    for (const [partition, bucket] of frames.entries()) {
      length += framedLength(bucket);
      offsets.push(length);
      this.keys[partition] = [];
      this.values[partition] = [];
    }
    if (length === 0) return;
    const { host, shuffleBlocks } = this.#task;
    const id = `${this.#group}/${this.#task.id}-${shuffleBlocks.length}`;
    shuffleBlocks.push({ id, offsets });
    await host.putBlock(id, joinFrames(frames.flat()), StorageLevel.MEMORY_AND_DISK);
  }
}

/** The end of a map task. Memory stays bounded: what has gathered goes to the executor, which spills it if it must. */
export async function writeShuffle<K, V, C>(
  { name, group, partitioner, combiner }: ShuffleWrite<V, C>,
  { flow, task }: ConsumerInput<readonly [K, V]>,
): Promise<void> {
  const buckets = new Buckets(task, group, partitioner);
  if (combiner) {
    const table = new KeyTable<K, C>('temporary');
    const size = new SizeTracker(task.host.spillBytes);
    for await (const count of flow.combineInto(table, withZero(combiner), size)) {
      if (!size.isFull(count, table.keys, table.values)) continue;
      buckets.add(table);
      table.clear();
      await buckets.flush();
    }
    table.recycle();
    buckets.add(table);
  } else {
    const limitBytes = Math.min(UNCOMBINED_BLOCK_BYTES, task.host.spillBytes);
    let bytes = 0;
    for await (const columns of flow.columns(name)) {
      buckets.add(columns);
      bytes += estimateSize(columns.keys) + estimateSize(columns.values);
      if (bytes < limitBytes) continue;
      await buckets.flush();
      bytes = 0;
    }
  }
  await buckets.flush();
}
