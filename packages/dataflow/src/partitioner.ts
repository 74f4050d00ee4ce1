import { unreachable } from '@millrace/common';
import { compareKeys, keysEqual } from '@millrace/serde';
import { checkInteger } from './operators/arguments.js';
import { operatorFailed } from './task/flow.js';

/** Key groups of a hash partitioner, unless it has so many partitions that they would come out uneven. */
const DEFAULT_KEY_GROUPS = 256;
const FINE_KEY_GROUPS = 65_536;

/** Deals keys into fixed groups by their hash, and gives each partition a range of groups. */
export interface HashPartitioner {
  readonly kind: 'hash';
  readonly partitions: number;
  readonly groups: number;
}

/** Gives each partition a range of keys, in the order of a sort. */
export interface RangePartitioner {
  readonly kind: 'range';
  readonly partitions: number;
  /** The greatest key of each range but the last, in ascending order whatever the sort's direction. */
  readonly bounds: readonly unknown[];
  readonly ascending: boolean;
}

/** A placement of the user's own. Two are the same when they have the same count and the very same function. */
export interface CustomPartitioner<K> {
  readonly partitions: number;
  /** From 0 up to `partitions`. Equal keys must always get the same answer. */
  readonly partitionOf: (key: K) => number;
}

/** Says which partition holds a key. It can travel and be compared. */
export type Partitioner = HashPartitioner | RangePartitioner | ({ readonly kind: 'custom' } & CustomPartitioner<never>);

export function hashPartitioner(partitions: number, groups?: number): HashPartitioner {
  return {
    kind: 'hash',
    partitions,
    groups: groups ?? (partitions * 4 <= DEFAULT_KEY_GROUPS ? DEFAULT_KEY_GROUPS : FINE_KEY_GROUPS),
  };
}

export function samePartitioner(a: Partitioner | undefined, b: Partitioner): boolean {
  if (a?.partitions !== b.partitions) return false;
  switch (a.kind) {
    case 'hash':
      return b.kind === 'hash' && a.groups === b.groups;
    case 'range':
      return b.kind === 'range' && a.ascending === b.ascending && keysEqual(a.bounds, b.bounds);
    case 'custom':
      return b.kind === 'custom' && a.partitionOf === b.partitionOf;
    default:
      return unreachable(a);
  }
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

function rangeOf({ bounds, ascending }: RangePartitioner, key: unknown): number {
  let low = 0;
  for (let high = bounds.length; low < high; ) {
    const middle = (low + high) >>> 1;
    if (compareKeys(key, bounds[middle]) > 0) low = middle + 1;
    else high = middle;
  }
  return ascending ? low : bounds.length - low;
}

function askUser({ partitions, partitionOf }: CustomPartitioner<never>, key: unknown): number {
  try {
    return checkInteger(partitionOf(key as never), 'The result of partitionOf', 0, partitions - 1);
  } catch (error) {
    throw operatorFailed(error, 'partitionBy');
  }
}

export function partitionFunction(partitioner: Partitioner): (key: unknown, hash: number) => number {
  switch (partitioner.kind) {
    case 'hash': {
      const { partitions, groups } = partitioner;
      return (_key, hash) => Math.floor((keyGroupOf(hash, groups) * partitions) / groups);
    }
    case 'range':
      return (key) => rangeOf(partitioner, key);
    case 'custom':
      return (key) => askUser(partitioner, key);
    default:
      return unreachable(partitioner);
  }
}
