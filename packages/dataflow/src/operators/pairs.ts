// Operators that make pairs and take them apart. Their small functions are named, so that they travel by reference.
import { copyValue } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import type { Flow } from '../task/flow.js';
import { checkSynchronous } from './arguments.js';
import { combineByKey } from './combine.js';
import { addKernel, addStep, onlyInput } from './narrow.js';

export type Pairs<K, V> = Lineage<readonly [K, V]>;

export const identity = <T>(value: T): T => value;
export const keyOf = <K>(pair: readonly [K, unknown]): K => pair[0];
export const pairValue = <V>(pair: readonly [unknown, V]): V => pair[1];
export const withOne = <K>(key: K): [K, number] => [key, 1];
export const sum = (a: number, b: number): number => a + b;
export const one = (): number => 1;

export function* spreadValues<K, V>([key, values]: readonly [K, Iterable<V>]): Generator<[K, V]> {
  for (const value of values) yield [copyValue(key), value];
}

export function keyByKernel<K, T>(
  { name, fn }: { name: string; fn: (record: T) => K },
  input: KernelInput,
): Flow<[K, T]> {
  return onlyInput(input).with({
    kind: 'map',
    name,
    fn: (record: T) => [fn(record), record],
    badRecords: input.badRecords,
  });
}

export function keyBy<K, T>(parent: Lineage<T>, name: string, fn: (record: T) => K): Lineage<[K, T]> {
  return addKernel(parent, name, call(keyByKernel<K, T>, { name, fn: checkSynchronous(fn, name) }), false);
}

export function mapValues<K, V, U>(parent: Pairs<K, V>, name: string, fn: (value: V) => U): Lineage<[K, U]> {
  return addStep(parent, { kind: 'mapValues', name, fn });
}

export function flatMapValues<K, V, U>(parent: Pairs<K, V>, fn: (value: V) => Iterable<U>): Lineage<[K, U]> {
  const name = 'flatMapValues';
  return addStep(mapValues(parent, name, fn), { kind: 'flatMap', name, fn: spreadValues }, true);
}

/** The step before the map refuses a record that is no pair. */
export function keys<K>(parent: Pairs<K, unknown>, name: string): Lineage<K> {
  return addStep(mapValues(parent, name, identity), { kind: 'map', name, fn: keyOf });
}

export function values<V>(parent: Pairs<unknown, V>, name: string): Lineage<V> {
  return addStep(mapValues(parent, name, identity), { kind: 'map', name, fn: pairValue });
}

/** Each distinct record, with the number of times that it occurs. */
export function tally<T>(parent: Lineage<T>, name: string, partitions?: number): Lineage<[T, number]> {
  const ones = addStep<[T, number]>(parent, { kind: 'map', name, fn: withOne });
  return combineByKey(ones, { name, merge: sum, mergeTotals: sum }, partitions);
}

export function tallyKeys<K>(parent: Pairs<K, unknown>, name: string): Lineage<[K, number]> {
  return combineByKey(mapValues(parent, name, one), { name, merge: sum, mergeTotals: sum }, undefined);
}
