// Operators that compare whole records, which must therefore be valid keys.
import { copyValue } from '@millrace/serde';
import { alias, type Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import type { Flow } from '../task/flow.js';
import { combineKernel } from './combine.js';
import { cogroup } from './group.js';
import { addStep, narrowNode, onlyInput } from './narrow.js';
import { keyOf, keys, sum, tally, withOne } from './pairs.js';

/** A record, and its count on each side that has it. */
type Counted<T> = readonly [T, readonly [number[], number[]]];

export function keysOfBoth<T>([record, [left, right]]: Counted<T>): T[] {
  return left.length > 0 && right.length > 0 ? [record] : [];
}

export function* unmatched<T>([record, [[count = 0], right]]: Counted<T>): Generator<T> {
  if (right.length === 0) for (let n = 0; n < count; n++) yield copyValue(record);
}

export function distinctKernel<T>(_: undefined, input: KernelInput): Flow<T> {
  const name = 'distinct';
  const inputs = [onlyInput(input).with({ kind: 'map', name, fn: withOne })];
  const counted = combineKernel({ name, merge: sum, mergeTotals: sum }, { ...input, inputs });
  return counted.with({ kind: 'map', name, fn: keyOf });
}

/** Equal pairs have equal keys, so pairs that are partitioned need no shuffle. */
export function distinct<T>(parent: Lineage<T>, partitions: number | undefined): Lineage<T> {
  const name = 'distinct';
  return parent.derive(async (node) =>
    node.partitioner && (partitions ?? node.partitions) === node.partitions
      ? narrowNode(node, name, call(distinctKernel<T>, undefined), true)
      : alias(await keys(tally(parent, name, partitions), name).node()),
  );
}

/** Each side is counted on its way through its one shuffle, so a record that repeats a lot takes no more memory. */
export function compareSets<T>(
  left: Lineage<T>,
  right: Lineage<T>,
  name: 'subtract' | 'intersection',
  partitions: number | undefined,
): Lineage<T> {
  const counted = cogroup(tally(left, name, partitions), tally(right, name, partitions), name, partitions);
  return addStep(counted, { kind: 'flatMap', name, fn: name === 'subtract' ? unmatched : keysOfBoth });
}
