// What every stateful operator of a Dataset shares: dropping late rows, keying, and reporting progress.
import { MillraceError } from '@millrace/common';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import {
  addKernel,
  call,
  checkPartitions,
  type Flow,
  type KernelInput,
  type Lineage,
  onlyInput,
  type ShuffleOptions,
  StorageLevel,
} from '@millrace/dataflow';
import { hashKey } from '@millrace/serde';
import type { Run } from '../../loop/pipeline.js';
import { DEFAULT_SNAPSHOT_INTERVAL_MS, StateOperator } from '../../state/state-operator.js';
import type { Update } from '../../state/state-tasks.js';
import type { Stamped } from '../event-time.js';
import {
  type Declaration,
  type LateRow,
  type OpenOperator,
  type PlanNode,
  type QueryBatch,
  sharedWatermarking,
} from '../plan.js';
import { enter, Tally, type TallySheet } from '../tally.js';
import { alignDown, type FixedWindows } from '../time-windows.js';
import { withoutStamps } from './stateless.js';

export interface StatefulOptions extends ShuffleOptions {
  /** Ties the operator to its state in a checkpoint, so that the program around it can change. */
  readonly name?: string | undefined;
}

/** The two watermarks of a batch, as one operator sees them. Each is minus infinity until there is one. */
export interface Watermarks {
  /** State up to this is evicted, after the batch's rows have been applied. */
  readonly evictMs: number;
  /** The batch before evicted up to this, so rows that would belong there are late. Only the event-time clock has one. */
  readonly lateMs: number;
}

export interface Keying {
  readonly keyOf: (row: never) => unknown;
  /** With it, the key is `[key, start]`, for the tumbling window that holds the row. */
  readonly window?: FixedWindows | undefined;
  /** With it, rows that have no event time become `[key, row]`. */
  readonly isBare?: boolean;
  /** When failing records are set aside, this is tried on each row first, while the row can still be left out. */
  readonly trial?: { test(row: never, time: number): unknown } | undefined;
}

interface Admission extends Keying {
  readonly name: string;
  readonly stamped: boolean;
  readonly late: { readonly beforeMs: number; readonly sheet: TallySheet<{ rows: number }> } | undefined;
}

/** Turns a parent's records into `[key, [time, row]]`, without the late ones. A row with no event time gets 0. */
export function admitKernel(
  { name, stamped, late, keyOf, window, isBare, trial }: Admission,
  input: KernelInput,
): Flow<[unknown, unknown]> {
  let flow = onlyInput(input);
  if (!stamped && isBare) {
    const { badRecords } = input;
    const tried = (row: never) => {
      const key = keyOf(row);
      hashKey(key);
      trial?.test(row, 0);
      return [key, row];
    };
    return flow.with({ kind: 'map', name, fn: badRecords ? tried : (row: never) => [keyOf(row), row], badRecords });
  }
  if (!stamped) flow = flow.with({ kind: 'map', name, fn: (row) => [0, row] });
  if (late) {
    const { beforeMs } = late;
    const dropped = enter(late.sheet, input.partition, { rows: 0 });
    flow = flow.with({ kind: 'filter', name, fn: (record: Stamped) => record[0] >= beforeMs || ++dropped.rows < 0 });
  }
  const keyed = window
    ? (record: Stamped<never>) => [[keyOf(record[1]), alignDown(record[0], window.slideMs, window.offsetMs)], record]
    : (record: Stamped<never>) => [keyOf(record[1]), record];
  const tried = (record: Stamped<never>) => {
    const pair = keyed(record);
    hashKey(pair[0]);
    trial?.test(record[1], record[0]);
    return pair;
  };
  return flow.with({
    kind: 'map',
    name,
    fn: input.badRecords ? tried : keyed,
    badRecords: withoutStamps(input.badRecords),
  });
}

export function lateRowsKernel(
  { beforeMs, ...rest }: { beforeMs: number; watermark: number; operator: string },
  input: KernelInput,
): Flow<LateRow> {
  const fn = ([time, record]: Stamped): LateRow[] =>
    time < beforeMs ? [{ record, eventTime: Math.floor(time), ...rest }] : [];
  return onlyInput(input).with({ kind: 'flatMap', name: rest.operator, fn });
}

export interface StatefulSpec<K, S> {
  readonly kind: string;
  /** What must stay the same for stored state to keep its meaning. */
  readonly settings: string;
  readonly options: StatefulOptions | undefined;
  /** One for each input. */
  readonly inputs: readonly { readonly node: PlanNode; readonly keying: Keying }[];
  /** What its keys' deadlines go by. With `eventTime`, it uses the watermark of its inputs. */
  readonly clock: 'eventTime' | 'processingTime' | undefined;
  /** Whether it uses the watermark only to close tumbling or sliding windows. */
  readonly byWindow?: boolean;
  /** The time before which a row is late. */
  lateBefore(watermarkMs: number): number;
  /** Works on the keyed rows before the shuffle. */
  prepare?(keyed: Lineage<[K, Stamped]>): Lineage<readonly [K, unknown]>;
  update(watermarks: Watermarks, batch: BatchRecord): Update<K, S, unknown>;
  /** Makes the output from the whole state, in place of what the update emits. */
  readonly fromState?: ((state: Lineage<[K, S]>) => Lineage<unknown>) | undefined;
}

export function refuse(problem: string, hint: string): never {
  throw new MillraceError('BAD_QUERY', problem, { hint });
}

export function declareStateful<K, S>(declaration: Declaration, spec: StatefulSpec<K, S>): OpenOperator {
  const name = declaration.state(spec.settings, spec.options?.name);
  const partitions = checkPartitions(spec.options?.partitions, spec.kind);
  const watermarking = sharedWatermarking(spec.inputs.map(({ node }) => node));
  const round = spec.byWindow ? Math.ceil : Math.floor;
  const own = (queryMs: number | undefined): number =>
    watermarking && queryMs !== undefined ? round(watermarking.own(queryMs)) : Number.NEGATIVE_INFINITY;

  return async (run) => {
    const state = await StateOperator.open<K, S>(run, {
      name,
      partitions,
      snapshotIntervalMs: DEFAULT_SNAPSHOT_INTERVAL_MS,
    });
    return {
      async compute(inputs, batch) {
        const { record } = batch;
        const watermarks = {
          evictMs: own(record.watermarkMs),
          lateMs: spec.clock === 'eventTime' ? own(record.lateWatermarkMs) : Number.NEGATIVE_INFINITY,
        };
        const admitted = inputs.map((input, at) =>
          admit(run, spec, at, input, { name, batch, watermarkMs: watermarks.lateMs }),
        );
        const startedMs = run.clock.now();
        const keyed = admitted.map(({ pairs }) => spec.prepare?.(pairs) ?? pairs);
        const emitted = await state.update(record, keyed, spec.update(watermarks, record), !spec.fromState);
        const { updated, removed, bytes, partitions: instances } = state.lastUpdate;
        batch.stateOperators.push({
          ...{ operatorName: name, numRowsTotal: state.keyCount, numRowsUpdated: updated, numRowsRemoved: removed },
          ...{ allUpdatesTimeMs: run.clock.now() - startedMs, memoryUsedBytes: bytes },
          numRowsDroppedByWatermark: admitted.reduce((total, { settle }) => total + settle(), 0),
          ...{ numShufflePartitions: instances, numStateStoreInstances: instances },
        });
        return spec.fromState?.(state.read()) ?? emitted;
      },
      deadline() {
        const { clock } = spec;
        const atMs = state.isNew ? Number.POSITIVE_INFINITY : state.earliestDeadline;
        return clock && { clock, atMs: clock === 'eventTime' && watermarking ? watermarking.needed(atMs) : atMs };
      },
      close: () => state.close(),
    };
  };
}

/** `settle` is for after the update. It passes the late rows to the batch, and returns their number. */
function admit<K, S>(
  run: Run,
  spec: StatefulSpec<K, S>,
  at: number,
  input: Lineage<unknown>,
  { name, batch, watermarkMs }: { name: string; batch: QueryBatch; watermarkMs: number },
) {
  const { node, keying } = spec.inputs[at] as StatefulSpec<K, S>['inputs'][number];
  const tally = Number.isFinite(watermarkMs) ? new Tally(run.context) : undefined;
  const late = tally && { beforeMs: spec.lateBefore(watermarkMs), sheet: tally.sheet };
  // Late rows are read in a job of their own, which must not call the program's functions a second time.
  if (late && batch.lateRows && !input.storage) {
    input.setStorage(StorageLevel.MEMORY_AND_DISK);
    run.scope.ownCache(input);
  }
  const admission = { ...keying, name: spec.kind, stamped: node.stamped, late };
  return {
    pairs: addKernel(input, spec.kind, call(admitKernel, admission), false) as Lineage<[K, Stamped]>,
    settle(): number {
      if (!late || !tally?.rows) return 0;
      const params = { beforeMs: late.beforeMs, watermark: watermarkMs, operator: name };
      batch.lateRows?.push(addKernel(input, 'lateRows', call(lateRowsKernel, params), false));
      return tally.rows;
    },
  };
}
