// Operators that go by where a record stands, or that change it.
import { MillraceError } from '@millrace/common';
import { copyValue } from '@millrace/serde';
import { alias, type Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import { type CustomPartitioner, hashPartitioner, type Partitioner } from '../partitioner.js';
import type { Flow } from '../task/flow.js';
import { countTask } from './actions.js';
import { checkInteger, checkSynchronous, MAX_PARTITIONS } from './arguments.js';
import { addKernel, narrowNode, onlyInput } from './narrow.js';
import { identity, type Pairs, values } from './pairs.js';
import { poisson, seededRandom } from './random.js';
import { partitionPairs } from './shuffle.js';
import { concatKernel, concatNode } from './union.js';

const checkCount = (partitions: number, name: string): number =>
  checkInteger(partitions, `${name}: partitions`, 1, MAX_PARTITIONS);

function place<K, V>(parent: Pairs<K, V>, name: string, partitioner: Partitioner): Lineage<[K, V]> {
  return parent.derive((node) => {
    const { dependencies } = partitionPairs(parent, node, { name, partitioner });
    const compute = call(concatKernel<[K, V]>, undefined);
    return { name, partitions: partitioner.partitions, partitioner, dependencies, compute };
  });
}

export function partitionBy<K, V>(parent: Pairs<K, V>, how: number | CustomPartitioner<K>): Lineage<[K, V]> {
  const name = 'partitionBy';
  if (typeof how !== 'object' || how === null) return place(parent, name, hashPartitioner(checkCount(how, name)));
  const partitionOf = checkSynchronous(how.partitionOf, `${name}: partitionOf`);
  return place(parent, name, { kind: 'custom', partitions: checkCount(how.partitions, name), partitionOf });
}

/** Keys each record by the next partition in turn. Every input is read in a fixed order, so a retry deals the same. */
export function dealKernel<T>(partitions: number, input: KernelInput): Flow<[number, T]> {
  let next = input.partition;
  return onlyInput(input).with({ kind: 'map', name: 'repartition', fn: (record: T) => [next++ % partitions, record] });
}

export function repartition<T>(parent: Lineage<T>, name: string, partitions: number): Lineage<T> {
  const dealt = addKernel(parent, name, call(dealKernel<T>, checkCount(partitions, name)), false);
  return values(place(dealt, name, { kind: 'custom', partitions, partitionOf: identity }), name);
}

export function coalesce<T>(parent: Lineage<T>, partitions: number): Lineage<T> {
  const name = 'coalesce';
  checkCount(partitions, name);
  return parent.derive((node) =>
    partitions >= node.partitions ? alias(node, name) : concatNode(name, [node], partitions),
  );
}

export function indexKernel<T>(_: undefined, input: KernelInput<number>): Flow<[T, number]> {
  let next = input.split;
  return onlyInput(input).with({ kind: 'map', name: 'zipWithIndex', fn: (record: T) => [record, next++] });
}

export function zipWithIndex<T>(parent: Lineage<T>): Lineage<[T, number]> {
  const name = 'zipWithIndex';
  return parent.derive(async (node) => {
    const allButLast = Array.from({ length: node.partitions - 1 }, (_, partition) => partition);
    const starts = [0];
    for (const count of await parent.run(name, call(countTask<T>, undefined), allButLast))
      starts.push((starts.at(-1) ?? 0) + count);
    return {
      ...narrowNode(node, name, call(indexKernel<T>, undefined), false),
      split: (partition) => starts[partition],
    };
  });
}

export interface Sampling {
  readonly withReplacement: boolean;
  readonly fraction: number;
  readonly seed: number;
}

export function sampleKernel<T>({ withReplacement, fraction, seed }: Sampling, input: KernelInput): Flow<T> {
  const name = 'sample';
  const random = seededRandom(seed, input.partition);
  if (!withReplacement) return onlyInput(input).with({ kind: 'filter', name, fn: () => random() < fraction });
  const fn = (record: T): T[] =>
    Array.from({ length: poisson(fraction, random) }, (_, index) => (index === 0 ? record : copyValue(record)));
  return onlyInput(input).with({ kind: 'flatMap', name, fn });
}

export function sample<T>(parent: Lineage<T>, sampling: Sampling): Lineage<T> {
  const { withReplacement, fraction, seed } = sampling;
  if (typeof withReplacement !== 'boolean') {
    throw new MillraceError('BAD_ARGUMENT', 'sample: withReplacement must be true or false.', {
      hint: 'For a tenth of the records, write sample(false, 0.1).',
    });
  }
  if (!Number.isFinite(fraction) || fraction < 0 || (fraction > 1 && !withReplacement)) {
    const range = withReplacement ? '0 or more' : 'from 0 to 1';
    throw new MillraceError('BAD_ARGUMENT', `sample: the fraction must be ${range}, not ${String(fraction)}.`);
  }
  checkInteger(seed, 'sample: the seed', Number.MIN_SAFE_INTEGER);
  return addKernel(parent, 'sample', call(sampleKernel<T>, sampling), true);
}
