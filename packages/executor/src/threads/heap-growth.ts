import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { MIB } from '@millrace/common';

const LARGE_HEAP_BYTES = 32 * MIB;
const LONG_TASK_MS = 200;
const LOOK_EVERY_MS = 250;

let nextLookMs = 0;

/**
 * V8 lets a heap of under a gigabyte grow by as little as a third between full collections, buffers included, and each
 * of those marks all of the state again. Once a thread holds or does much, this allows what V8 allows a large heap. The
 * limit still holds. The flag is for the whole process and costs memory, so a light stream never sets it.
 */
export function collectLessIfBusy(taskMs: number): void {
  if (nextLookMs === Number.POSITIVE_INFINITY || (taskMs < LONG_TASK_MS && performance.now() < nextLookMs)) return;
  const old = getHeapSpaceStatistics().filter(({ space_name }) => /^(old|large_object)_space$/.test(space_name));
  const isBusy =
    taskMs >= LONG_TASK_MS || old.reduce((sum, space) => sum + space.space_used_size, 0) > LARGE_HEAP_BYTES;
  nextLookMs = isBusy ? Number.POSITIVE_INFINITY : performance.now() + LOOK_EVERY_MS;
  if (isBusy) setFlagsFromString('--heap-growing-percent=300');
}
