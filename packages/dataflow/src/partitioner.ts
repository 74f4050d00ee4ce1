/** Key groups of a hash partitioner, unless it has so many partitions that they would come out uneven. */
export const DEFAULT_KEY_GROUPS = 256;
const FINE_KEY_GROUPS = 65_536;

/** Deals keys into fixed groups by their hash, and gives each partition a range of groups. */
export interface HashPartitioner {
  readonly kind: 'hash';
  readonly partitions: number;
  readonly groups: number;
}

/** Says which partition holds a key. It is data, so that it can travel and be compared. */
export type Partitioner = HashPartitioner;

export function hashPartitioner(partitions: number, groups?: number): HashPartitioner {
  return {
    kind: 'hash',
    partitions,
    groups: groups ?? (partitions * 4 <= DEFAULT_KEY_GROUPS ? DEFAULT_KEY_GROUPS : FINE_KEY_GROUPS),
  };
}

export function samePartitioner(a: Partitioner | undefined, b: Partitioner): boolean {
  return a?.kind === b.kind && a.partitions === b.partitions && a.groups === b.groups;
}

/** Stored state depends on this function: it must never change. */
export function keyGroupOf(hash: number, groups: number): number {
  return Math.floor(((hash >>> 0) * groups) / 2 ** 32);
}

/** The key groups of one partition, from `start` up to `end`. */
export function keyGroupRange({ partitions, groups }: HashPartitioner, partition: number) {
  return {
    start: Math.ceil((partition * groups) / partitions),
    end: Math.ceil(((partition + 1) * groups) / partitions),
  };
}

export function partitionFunction({ partitions, groups }: Partitioner): (key: unknown, hash: number) => number {
  return (_key, hash) => Math.floor((keyGroupOf(hash, groups) * partitions) / groups);
}
