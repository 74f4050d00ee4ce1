/** Where an executor keeps a block, and on how many executors. */
export interface StorageLevel {
  readonly memory: boolean;
  readonly disk: boolean;
  readonly replicas: number;
}

const level = (memory: boolean, disk: boolean, replicas = 1): StorageLevel => Object.freeze({ memory, disk, replicas });

/** Spark's levels. Blocks are always held as bytes, so a level and its `_SER` twin are the same. */
export const StorageLevel = Object.freeze({
  MEMORY_ONLY: level(true, false),
  MEMORY_ONLY_2: level(true, false, 2),
  MEMORY_ONLY_SER: level(true, false),
  MEMORY_ONLY_SER_2: level(true, false, 2),
  MEMORY_AND_DISK: level(true, true),
  MEMORY_AND_DISK_2: level(true, true, 2),
  MEMORY_AND_DISK_SER: level(true, true),
  MEMORY_AND_DISK_SER_2: level(true, true, 2),
  DISK_ONLY: level(false, true),
  DISK_ONLY_2: level(false, true, 2),
});
