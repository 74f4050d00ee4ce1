import {
  addKernel,
  type Broadcast,
  call,
  type Flow,
  type KernelInput,
  type Lineage,
  onlyInput,
  RDD,
  type Step,
} from '@millrace/dataflow';
import { copyValue, KeyTable } from '@millrace/serde';
import type { PlanNode } from '../plan.js';
import { isMissing, type JoinKeys, type JoinKind, keepsUnmatched } from './join-types.js';
import { refuse } from './stateful.js';
import { overStamps } from './stateless.js';

interface Params {
  readonly kind: JoinKind;
  readonly stamped: boolean;
  readonly leftKey: (row: never) => unknown;
  readonly table: Broadcast<readonly (readonly [key: unknown, row: unknown])[]>;
}

/** Each thread indexes a broadcast once. */
const indexes = new WeakMap<object, KeyTable<unknown, unknown[]>>();

function indexOf({ value: pairs }: Params['table']): KeyTable<unknown, unknown[]> {
  const known = indexes.get(pairs);
  if (known) return known;
  const index = new KeyTable<unknown, unknown[]>();
  for (const [key, row] of pairs) {
    const at = index.slot(key);
    if (at < 0) index.values[~at] = [row];
    else index.values[at]?.push(row);
  }
  indexes.set(pairs, index);
  return index;
}

export function staticJoinKernel({ kind, stamped, leftKey, table }: Params, input: KernelInput): Flow<unknown> {
  const index = indexOf(table);
  const unmatched = keepsUnmatched(kind)[0] ? [undefined] : [];
  const fn = (row: never): unknown[] => {
    const at = index.find(leftKey(row));
    const matches = at < 0 ? unmatched : (index.values[at] as unknown[]);
    if (matches.length === 1) return [[row, matches[0]]];
    return matches.map((match, n) => [n === 0 ? row : copyValue(row), match]);
  };
  const step: Step = { kind: 'flatMap', name: kind, fn, badRecords: input.badRecords };
  return onlyInput(input).with(stamped ? overStamps(step) : step);
}

/** The fixed side is read at each start of the query, and broadcast. */
export function staticJoinNode<R>(
  kind: JoinKind,
  parent: PlanNode,
  fixed: RDD<R> | Iterable<R>,
  { leftKey, rightKey }: JoinKeys<never, R, unknown>,
): PlanNode {
  if (keepsUnmatched(kind)[1]) {
    refuse(
      `${kind} cannot work with fixed data: a stream never ends, so no fixed row is ever known to have no match.`,
      'Use join or leftOuterJoin.',
    );
  }
  const given = fixed instanceof RDD ? fixed : [...fixed];
  const { stamped, watermarking } = parent;
  return {
    ...{ kind, parents: [parent], stamped, watermarking, role: 'stateless' },
    declare:
      () =>
      async ({ context }) => {
        const rows: readonly R[] = given instanceof RDD ? await given.collect() : given;
        const table = context.broadcast(
          rows.map((row) => [rightKey(row), row] as const).filter(([key]) => !isMissing(key)),
        );
        const compute = call(staticJoinKernel, { kind, stamped, leftKey, table });
        return {
          compute: ([input]) => addKernel(input as Lineage<unknown>, kind, compute, false),
          close: () => table.unpersist(),
        };
      },
  };
}
