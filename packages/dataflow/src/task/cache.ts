import { MIB } from '@millrace/common';
import type { CachedPartition } from '@millrace/common/generated/executor';
import { cacheGroup } from '../node.js';
import type { StorageLevel } from '../storage-level.js';
import { recordFrames } from './block-io.js';
import type { Chunk, Flow } from './flow.js';
import { framedLength, joinFrames } from './frames.js';
import type { Task } from './task.js';

const BLOCK_BYTES = 2 * MIB;

export interface CacheOrder {
  readonly nodeId: number;
  readonly partition: number;
  readonly level: StorageLevel;
}

/**
 * Passes a partition through while storing it. Records are encoded before the next operator sees them, so nothing
 * that it changes in place reaches the cache. A partition that is read only in part, or does not fit, is not listed.
 */
export async function* cacheWhileReading<T>(
  flow: Flow<T>,
  { nodeId, partition, level }: CacheOrder,
  task: Task,
  cached: CachedPartition[],
): AsyncGenerator<Chunk<T>> {
  const blockIds: string[] = [];
  let holders: string[] | undefined;
  let frames: Uint8Array[] = [];
  let bytes = 0;
  const flush = async (): Promise<void> => {
    const id = `${cacheGroup(nodeId)}/${partition}-${task.id}-${blockIds.length}`;
    blockIds.push(id);
    const stored = await task.host.putBlock(id, joinFrames(frames), level);
    holders = holders?.filter((holder) => stored.includes(holder)) ?? stored;
    frames = [];
    bytes = 0;
  };
  for await (const chunk of flow.tracedChunks()) {
    if (holders?.length !== 0) {
      const encoded = recordFrames(chunk.records);
      frames.push(...encoded);
      bytes += framedLength(encoded);
      if (bytes >= BLOCK_BYTES) await flush();
    }
    yield chunk;
  }
  if (bytes > 0) await flush();
  if (holders?.length !== 0) cached.push({ nodeId, partition, blockIds, holders: holders ?? [task.host.executorId] });
}
