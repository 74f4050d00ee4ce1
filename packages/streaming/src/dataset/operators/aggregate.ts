import { MillraceError } from '@millrace/common';
import {
  addKernel,
  type Chunk,
  type Columns,
  call,
  Flow,
  type KernelInput,
  onlyInput,
  SizeTracker,
} from '@millrace/dataflow';
import { copyValue, KeyTable } from '@millrace/serde';
import type { UpdateInput } from '../../state/state-tasks.js';
import type { Aggregate } from '../aggregates.js';
import { justAfter, type Stamped } from '../event-time.js';
import type { Declaration, OutputMode, PlanNode } from '../plan.js';
import { closedBefore, describeWindows, type Windows } from '../time-windows.js';
import { emitEach } from './emitter.js';
import { layoutOf } from './layouts.js';
import { declareStateful, refuse, type StatefulOptions, type Watermarks } from './stateful.js';
import { Aggregation } from './totals.js';

const KIND = 'agg';
const NO_SPANS: readonly number[] = [];

interface Grouping {
  readonly aggregation: Aggregation;
  readonly windows: Windows | undefined;
}

/** Folds a partition's rows into one entry for each key, before the shuffle. */
export function foldKernel(
  { aggregation, windows, stamped }: Grouping & { readonly stamped: boolean },
  input: KernelInput,
): Flow<[unknown, unknown]> {
  const layout = layoutOf(aggregation, windows);
  const merge = stamped
    ? (entry: unknown, record: Stamped): unknown => layout.add(entry, record[1], record[0])
    : (entry: unknown, row: unknown): unknown => aggregation.add(entry, row, 0);
  const combiner = { name: KIND, create: (record: Stamped) => merge(layout.empty(), record), merge };
  return Flow.ofColumns(input.task, async function* () {
    const table = new KeyTable<unknown, unknown>('temporary');
    const size = new SizeTracker(input.task.host.spillBytes);
    for await (const count of onlyInput<[unknown, Stamped]>(input).combineInto(table, combiner, size)) {
      if (!size.isFull(count, table.keys, table.values)) continue;
      yield { keys: [...table.keys], values: [...table.values] };
      table.clear();
    }
    table.recycle();
    yield table;
  });
}

export async function* updateAggregate(
  { aggregation, windows, mode, evictMs, lateMs }: Grouping & Watermarks & { readonly mode: OutputMode },
  { state, inputs: [input] }: UpdateInput<unknown, unknown>,
): AsyncGenerator<Chunk<unknown>> {
  const layout = layoutOf(aggregation, windows);
  /** By the index of each changed entry, where in it the changes are. */
  const spans = mode === 'update' && windows?.kind === 'sliding' ? new Map<number, readonly number[]>() : undefined;
  const expires = windows !== undefined && mode !== 'complete';
  const hasSpans = windows !== undefined && windows.kind !== 'tumbling';
  const logOf = (index: number, entry: unknown) =>
    hasSpans ? state.logOf(index, (entry as unknown[] | undefined)?.length ?? 0) : undefined;
  const absorb = ({ keys, values }: Columns<unknown, unknown>): void => {
    for (let at = 0; at < keys.length; at++) {
      const key = keys[at];
      const fresh = values[at];
      const index = state.slot(key);
      spans?.set(index, [...(spans.get(index) ?? []), ...layout.spansOf(fresh)]);
      const before = state.get(index);
      const log = logOf(index, before);
      const entry = before === undefined ? fresh : layout.merge(before, fresh, log);
      state.set(index, entry);
      if (expires) state.setDeadline(index, layout.deadline(key, entry, lateMs));
    }
  };
  for await (const columns of input?.columns(KIND) ?? []) yield* emitEach(KIND, [columns], absorb);
  yield* emitEach(KIND, mode === 'update' ? state.changedIndexes() : [], (index, out) => {
    const changed = spans?.get(index)?.toSorted((a, b) => a - b) ?? NO_SPANS;
    layout.changedRows(state.keyAt(index), state.get(index), changed, lateMs, out);
  });
  yield* emitEach(KIND, state.takeExpired(justAfter(evictMs)), (index, out) => {
    const key = state.keyAt(index);
    if (mode === 'append') layout.rows(key, state.get(index), lateMs, evictMs, out);
    const rest = layout.evict(state.get(index), evictMs, logOf(index, state.get(index)));
    state.set(index, rest);
    if (rest !== undefined) state.setDeadline(index, layout.deadline(key, rest, evictMs));
  });
}

/** Every row of the result, from the state. */
export function allRowsKernel({ aggregation, windows }: Grouping, input: KernelInput): Flow<unknown> {
  const layout = layoutOf(aggregation, windows);
  const fn = ([key, entry]: [unknown, unknown]): unknown[] => {
    const rows: unknown[] = [];
    layout.rows(key, entry, Number.NEGATIVE_INFINITY, Number.POSITIVE_INFINITY, rows);
    // Sliding windows share their key and their slices, and the next operator may change a row.
    return rows.length > 1 ? rows.map(copyValue) : rows;
  };
  return onlyInput(input).with({ kind: 'flatMap', name: KIND, fn });
}

function checkAggregates(aggregates: Readonly<Record<string, Aggregate<never, unknown>>>): void {
  if (typeof aggregates !== 'object' || aggregates === null || typeof aggregates.init === 'function')
    throw new MillraceError('BAD_ARGUMENT', 'agg needs aggregates by name, such as agg({ views: count() }).');
  for (const [name, aggregate] of Object.entries(aggregates)) {
    if (['key', 'window', '__proto__'].includes(name))
      throw new MillraceError('BAD_ARGUMENT', `An aggregate cannot be called '${name}'.`);
    if ((['init', 'add', 'merge', 'result'] as const).every((method) => typeof aggregate?.[method] === 'function'))
      continue;
    throw new MillraceError('BAD_ARGUMENT', `agg: '${name}' is not an aggregate.`, {
      hint: 'Write agg({ views: count() }), or give an object with the functions init, add, merge and result.',
    });
  }
}

/** An aggregate that feeds another stateful operator gives each row once, whatever the query's mode. */
function modeOf({ mode: wanted, feedsState }: Declaration, windows: Windows | undefined, closes: boolean): OutputMode {
  const mode = feedsState ? 'append' : wanted;
  if (mode === 'append' && !closes) {
    const lack = windows ? 'without a watermark its windows never close' : 'without a window it is never final';
    const mend = windows
      ? 'Call withWatermark before groupBy'
      : 'Call withWatermark before groupBy, and window after it';
    if (feedsState)
      refuse(`An aggregate can feed another stateful operator only with final rows, and ${lack}.`, `${mend}.`);
    refuse(
      `Append mode gives an aggregate's row once it is final, and ${lack}.`,
      `${mend}, or use outputMode 'update' or 'complete'.`,
    );
  }
  if (mode === 'update' && windows?.kind === 'session') {
    refuse(
      'Update mode cannot work with sessions: when two merge, their rows cannot be taken back.',
      "Use outputMode 'append' or 'complete'.",
    );
  }
  return mode;
}

export function aggregateNode(
  parent: PlanNode,
  keyOf: (row: never) => unknown,
  windows: Windows | undefined,
  aggregates: Readonly<Record<string, Aggregate<never, unknown>>>,
  options: StatefulOptions | undefined,
): PlanNode {
  checkAggregates(aggregates);
  const grouping = { aggregation: new Aggregation(aggregates), windows };
  const closes = windows !== undefined && parent.watermarking !== undefined;
  const keying = {
    keyOf,
    window: windows?.kind === 'tumbling' ? windows : undefined,
    isBare: true,
    trial: grouping.aggregation,
  };
  // Totals are stored by position. Without the names, two sums that changed places would take each other's.
  const kinds = Object.entries(aggregates).map(([name, { kind }]) => `${name}: ${kind ?? 'custom'}`);
  return {
    ...{
      kind: KIND,
      parents: [parent],
      stamped: windows !== undefined,
      watermarking: parent.watermarking,
      role: 'aggregate',
    },
    declare(declaration) {
      const mode = modeOf(declaration, windows, closes);
      const isComplete = mode === 'complete';
      // Windows that were kept for good have no deadlines, and those that were evicted are missing from a whole result.
      const shape = windows ? [describeWindows(windows) + (isComplete ? ', complete' : '')] : [];
      return declareStateful<unknown, unknown>(declaration, {
        ...{ kind: KIND, options, settings: [...shape, ...kinds].join(', '), inputs: [{ node: parent, keying }] },
        clock: closes && !isComplete ? 'eventTime' : undefined,
        byWindow: windows?.kind !== 'session',
        lateBefore: (watermarkMs) => closedBefore(windows as Windows, watermarkMs),
        prepare: (keyed) => addKernel(keyed, KIND, call(foldKernel, { ...grouping, stamped: parent.stamped }), false),
        update: (watermarks) => call(updateAggregate, { ...grouping, ...watermarks, mode }),
        fromState: isComplete ? (state) => addKernel(state, KIND, call(allRowsKernel, grouping), false) : undefined,
      });
    },
  };
}
