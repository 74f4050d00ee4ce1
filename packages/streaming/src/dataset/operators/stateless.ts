import { type Duration, MillraceError, parseDuration } from '@millrace/common';
import {
  type AsyncMapper,
  addKernel,
  addStep,
  type BadRecordBin,
  call,
  checkMapAsync,
  checkSynchronous,
  type Flow,
  type KernelInput,
  type Lineage,
  type MapAsyncOptions,
  mapAsyncKernel,
  onlyInput,
  type Step,
  union,
} from '@millrace/dataflow';
import { type EventTimeStats, type Stamped, toEpochMs } from '../event-time.js';
import { type PlanNode, type QueryBatch, sharedWatermarking } from '../plan.js';
import { enter, Tally, type TallySheet } from '../tally.js';

export interface WatermarkOptions {
  /** Once no row has come for this long, event time is taken to go on at the clock's pace, so that windows close. */
  readonly idleTimeout?: Duration | undefined;
  /** A row that is further ahead of the driver's clock than this is kept, but does not move the watermark. */
  readonly maxFuture?: Duration | undefined;
}

type RowFunction = (row: never) => unknown;

/** A node with one parent, whose rows keep their event time. */
function rowWise(
  parent: PlanNode,
  kind: string,
  compute: (input: Lineage<unknown>, batch: QueryBatch) => Lineage<unknown>,
): PlanNode {
  const operator = {
    compute: ([input]: readonly Lineage<unknown>[], batch: QueryBatch) => compute(input as Lineage<unknown>, batch),
  };
  return {
    kind,
    parents: [parent],
    stamped: parent.stamped,
    watermarking: parent.watermarking,
    role: 'stateless',
    declare: () => () => operator,
  };
}

/** A dead letter holds the row, not the engine's pair. */
export function withoutStamps(bin: BadRecordBin | undefined): BadRecordBin | undefined {
  return bin && { taken: 0, add: (failure) => bin.add({ ...failure, record: (failure.record as Stamped)[1] }) };
}

function* eachStamped(time: number, rows: Iterable<unknown>): Generator<Stamped> {
  for (const row of rows) yield [time, row];
}

/** The step that does to a stamped row what `step` does to a row. */
export function overStamps(step: Step): Step {
  const fn = step.fn as (row: unknown) => unknown;
  const badRecords = withoutStamps(step.badRecords);
  if (step.kind === 'map') return { ...step, kind: 'mapValues', badRecords };
  if (step.kind === 'filter') return { ...step, badRecords, fn: (record: Stamped) => fn(record[1]) };
  const flatten = (record: Stamped): unknown => {
    const rows = fn(record[1]);
    if (Array.isArray(rows)) return rows.length === 1 ? [[record[0], rows[0]]] : rows.map((row) => [record[0], row]);
    return Symbol.iterator in Object(rows) ? eachStamped(record[0], rows as Iterable<unknown>) : rows;
  };
  return { ...step, badRecords, fn: flatten };
}

export function stampedStepKernel(step: Step, input: KernelInput): Flow<unknown> {
  return onlyInput(input).with(overStamps({ ...step, badRecords: input.badRecords }));
}

export function stepNode(parent: PlanNode, kind: 'map' | 'filter' | 'flatMap', fn: RowFunction): PlanNode {
  const step = { kind, name: kind, fn: checkSynchronous(fn, kind) };
  return rowWise(parent, kind, (input) =>
    parent.stamped ? addKernel(input, kind, call(stampedStepKernel, step), false) : addStep(input, step, false),
  );
}

export function stampedAsyncKernel<T, U>(
  params: ReturnType<typeof checkMapAsync<T, U>>,
  input: KernelInput,
): Flow<unknown> {
  const fn: AsyncMapper<Stamped<T>, Stamped<U>> = async ([time, row], options) => [time, await params.fn(row, options)];
  return mapAsyncKernel({ ...params, fn }, { ...input, badRecords: withoutStamps(input.badRecords) });
}

export function mapAsyncNode<T, U>(
  parent: PlanNode,
  fn: AsyncMapper<T, U>,
  options: MapAsyncOptions | undefined,
): PlanNode {
  const compute = call(parent.stamped ? stampedAsyncKernel<T, U> : mapAsyncKernel<T, U>, checkMapAsync(fn, options));
  return rowWise(parent, 'mapAsync', (input) => addKernel(input, 'mapAsync', compute, false));
}

export const rowOf = <T>(record: Stamped<T>): T => record[1];

/** A node's rows, without their event times. */
export function rowsOf(node: PlanNode, records: Lineage<unknown>): Lineage<unknown> {
  return node.stamped ? addStep(records, { kind: 'map', name: node.kind, fn: rowOf }) : records;
}

export function unionNode(parents: readonly PlanNode[]): PlanNode {
  const stamped = parents.every((parent) => parent.stamped);
  return {
    ...{ kind: 'union', parents, stamped, watermarking: sharedWatermarking(parents), role: 'stateless' },
    declare:
      () =>
      ({ driver }) => ({
        compute: (inputs) =>
          union(
            driver,
            inputs.map((input, at) => (stamped ? input : rowsOf(parents[at] as PlanNode, input))),
          ),
      }),
  };
}

interface Stamping {
  readonly name: string;
  readonly timeOf: RowFunction;
  readonly watch?: { readonly sheet: TallySheet<EventTimeStats>; readonly futureMs: number };
}

export function stampKernel({ name, timeOf, watch }: Stamping, input: KernelInput): Flow<Stamped> {
  const { badRecords, partition } = input;
  const stats: EventTimeStats = {
    rows: 0,
    min: Number.POSITIVE_INFINITY,
    max: Number.NEGATIVE_INFINITY,
    sum: 0,
    future: 0,
  };
  if (watch) enter(watch.sheet, partition, stats);
  const futureMs = watch?.futureMs ?? Number.POSITIVE_INFINITY;
  const stamp = (row: never): Stamped => {
    const time = toEpochMs(timeOf(row));
    if (time > futureMs) {
      stats.future++;
    } else {
      stats.rows++;
      stats.sum += time;
      if (time < stats.min) stats.min = time;
      if (time > stats.max) stats.max = time;
    }
    return [time, row];
  };
  return onlyInput(input).with({ kind: 'map', name, fn: stamp, badRecords });
}

const stamp = (parent: PlanNode, input: Lineage<unknown>, stamping: Stamping): Lineage<Stamped> =>
  addKernel(rowsOf(parent, input), stamping.name, call(stampKernel, stamping), false);

export function eventTimeNode(parent: PlanNode, timeOf: RowFunction): PlanNode {
  const name = 'withEventTime';
  checkSynchronous(timeOf, name);
  return { ...rowWise(parent, name, (input) => stamp(parent, input, { name, timeOf })), stamped: true };
}

export function watermarkNode(
  parent: PlanNode,
  timeOf: RowFunction,
  delay: Duration,
  options: WatermarkOptions,
): PlanNode {
  const kind = 'withWatermark';
  checkSynchronous(timeOf, kind);
  if (parent.watermarking) {
    throw new MillraceError(
      'BAD_QUERY',
      'These rows have a watermark already, and a second one would hold the first back.',
      {
        hint: 'To give them another event time under the same watermark, use withEventTime.',
      },
    );
  }
  const optional = (key: keyof WatermarkOptions) =>
    options[key] === undefined ? undefined : parseDuration(options[key], `${kind}: ${key}`);
  const [delayMs, idleTimeoutMs, maxFutureMs] = [
    parseDuration(delay, `${kind}: the delay`),
    optional('idleTimeout'),
    optional('maxFuture'),
  ];
  return {
    ...{
      kind,
      parents: [parent],
      stamped: true,
      watermarking: { delayMs, own: (ms: number) => ms, needed: (ms: number) => ms },
      role: 'stateless',
    },
    declare(declaration) {
      const name = declaration.watermark({ delayMs, idleTimeoutMs });
      return ({ context }) => ({
        compute([input], batch) {
          const tally = new Tally<EventTimeStats>(context);
          batch.eventTimes.set(name, tally);
          const watch = {
            sheet: tally.sheet,
            futureMs: batch.record.timeMs + (maxFutureMs ?? Number.POSITIVE_INFINITY),
          };
          return stamp(parent, input as Lineage<unknown>, { name: kind, timeOf, watch });
        },
      });
    },
  };
}
