import type { ResourceLimits } from 'node:worker_threads';
import { MIB } from '@millrace/common';

const MIN_HEAP_MB = 32;
/** Most records die young, and a large young generation lets them die before they are ever copied. */
const MAX_YOUNG_MB = 96;
/**
 * A receiver turns records into bytes as they come, so little survives there. V8 would still double its young
 * generation, at ever longer intervals, and the process would seem to leak for hours.
 */
const MAX_DAEMON_YOUNG_MB = 12;
/** Estimates are rough, a stage may hold several tables at once, and the collector needs room of its own. */
const SPILL_SHARE_OF_HEAP = 0.2;

export interface MemoryPlan {
  readonly blockBytes: number;
  /** For each task thread. */
  readonly heap: ResourceLimits;
  readonly daemonHeap: ResourceLimits;
  readonly spillBytes: number;
}

/** Divides an executor's memory between its blocks and its task threads' heaps. */
export function planMemory(memoryBytes: number, cores: number, storageFraction: number): MemoryPlan {
  const blockBytes = Math.floor(memoryBytes * storageFraction);
  const heapMb = Math.max(MIN_HEAP_MB, (memoryBytes - blockBytes) / cores / MIB);
  const youngMb = Math.floor(Math.min(MAX_YOUNG_MB, heapMb / 6));
  const oldMb = Math.floor(heapMb - youngMb);
  return {
    blockBytes,
    heap: { maxYoungGenerationSizeMb: youngMb, maxOldGenerationSizeMb: oldMb },
    daemonHeap: { maxYoungGenerationSizeMb: Math.min(youngMb, MAX_DAEMON_YOUNG_MB), maxOldGenerationSizeMb: oldMb },
    spillBytes: oldMb * MIB * SPILL_SHARE_OF_HEAP,
  };
}
