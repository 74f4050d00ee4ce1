import { copyValue } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import type { Flow } from '../task/flow.js';
import { cogroup } from './group.js';
import { addKernel, onlyInput } from './narrow.js';
import type { Pairs } from './pairs.js';

/** Whether each join keeps a left and a right value that has no match. */
const KEEPS = {
  join: [false, false],
  leftOuterJoin: [true, false],
  rightOuterJoin: [false, true],
  fullOuterJoin: [true, true],
} as const;

export type JoinName = keyof typeof KEEPS;

type Side = readonly unknown[];

const MISSING: Side = [undefined];

/** Every use of a value but its last gets a copy, so that the next operator may change a record in place. */
function* product(key: unknown, left: Side, right: Side): Generator<unknown> {
  for (let i = 0; i < left.length; i++) {
    for (let j = 0; j < right.length; j++) {
      const first = j === right.length - 1 ? left[i] : copyValue(left[i]);
      yield [copyValue(key), [first, i === left.length - 1 ? right[j] : copyValue(right[j])]];
    }
  }
}

export function joinKernel<R>(name: JoinName, input: KernelInput): Flow<R> {
  const [keepsLeft, keepsRight] = KEEPS[name];
  const fn = ([key, sides]: [unknown, [Side, Side]]): Iterable<unknown> => {
    const left = keepsRight && sides[0].length === 0 ? MISSING : sides[0];
    const right = keepsLeft && sides[1].length === 0 ? MISSING : sides[1];
    if (left.length === 0 || right.length === 0) return [];
    return left.length * right.length === 1 ? [[key, [left[0], right[0]]]] : product(key, left, right);
  };
  return onlyInput(input).with({ kind: 'flatMap', name, fn });
}

export function join<K, R>(
  left: Pairs<K, unknown>,
  right: Pairs<K, unknown>,
  name: JoinName,
  partitions: number | undefined,
): Lineage<[K, R]> {
  return addKernel(cogroup(left, right, name, partitions), name, call(joinKernel<[K, R]>, name), true);
}
