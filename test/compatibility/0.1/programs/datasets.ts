// Each stateful operator and aggregate of a Dataset, in each output mode.
import { readFileSync, writeFileSync } from 'node:fs';
import type { Aggregate, Context, Dataset, GroupState, OutputMode } from 'millrace';
import { avg, count, countDistinct, first, last, max, min, session, sliding, sum, topK, tumbling } from 'millrace';
import { runQuery } from 'millrace/testing';
import { dieAt, type Step } from './common.js';
import { LEFT, RIGHT, type Row, START } from './inputs.js';

type Branches = (left: Dataset<Row>, right: Dataset<Row>) => Record<string, Dataset<unknown>>;

const key = (row: Row): string => row.key;
const value = (row: Row): number => row.value;
const keys = { leftKey: key, rightKey: key };
const odd: Aggregate<Row, number, number> = {
  init: () => 0,
  add: (total, row) => total + (row.value % 2),
  merge: (a, b) => a + b,
  result: (total) => total,
};
const ALL = {
  ...{ count: count(), sum: sum(value), avg: avg(value), min: min(value), max: max(value), odd },
  ...{ first: first(value), last: last(value), top: topK(2, value) },
  ...{ values: countDistinct(value), arrays: countDistinct((row: Row) => [row.value % 5]) },
};

function countUntilTimeout(key: string, rows: Row[], state: GroupState<number>): [string, number][] {
  if (state.hasTimedOut()) return [[key, state.get()]];
  state.update((state.getOption() ?? 0) + rows.length);
  return [];
}

const QUERIES: Record<OutputMode, Branches> = {
  append: (left, right) => ({
    all: left.groupBy(key).window(tumbling('90s')).agg(ALL, { name: 'all' }),
    sliding: left
      .groupBy(key)
      .window(sliding('3m', '10s', { offset: '1500ms' }))
      .agg({ count: count() }),
    sessions: left
      .groupBy(key)
      .window(session('5s'))
      .agg({ sum: sum(value) }),
    min: left
      .groupBy(key)
      .window(tumbling('2h'))
      .agg({ min: min(value) }),
    max: left
      .groupBy(key)
      .window(tumbling('7d'))
      .agg({ max: max(value) }),
    avg: left
      .groupBy(key)
      .window(tumbling('2h'))
      .agg({ avg: avg(value) }),
    unique: left.dropDuplicates(),
    inner: left.join(right, { ...keys, within: '20s' }),
    unbounded: left.filter((row) => row.key === 'b').join(right, keys),
    leftOuter: left.leftOuterJoin(right, { ...keys, before: '1s', after: '15s' }),
    rightOuter: left.rightOuterJoin(right, { ...keys, window: tumbling('10s') }),
    fullOuter: left.fullOuterJoin(right, { ...keys, within: '3s' }),
    eventTimers: left.groupBy(key).flatMapGroupsWithState(
      (key, rows, state: GroupState<number>) => {
        if (rows.length > 0) state.setTimeoutTimestamp(START, '20m');
        return countUntilTimeout(key, rows, state);
      },
      { timeout: 'eventTime' },
    ),
    clockTimers: left
      .filter((row) => row.key === 'early')
      .groupBy(key)
      .flatMapGroupsWithState(
        (key, rows, state: GroupState<number>) => {
          if (rows.length > 0) state.setTimeoutDuration('1h');
          return countUntilTimeout(key, rows, state);
        },
        { timeout: 'processingTime' },
      ),
  }),
  update: (left) => ({ totals: left.groupBy(key).agg({ count: count(), sum: sum(value) }) }),
  complete: (left) => ({
    tumbling: left.groupBy(key).window(tumbling('90s')).agg({ count: count() }),
    sessions: left
      .groupBy(key)
      .window(session('5s'))
      .agg({ sum: sum(value) }),
  }),
};

const FEEDS = {
  begin: { from: 0, to: 5, startTime: 0 },
  crash: { from: 5, to: 6, startTime: 60_000 },
  resume: { from: 6, to: LEFT.length, startTime: 86_400_000 },
};

/** Resolves to every batch's rows, those before the recording too, each row as `[branch, row]`. */
export async function datasets(context: Context, dir: string, step: Step, outputMode: OutputMode) {
  const { from, to, startTime } = FEEDS[step as keyof typeof FEEDS];
  const timed = (rows: Dataset<Row>) => rows.withWatermark((row) => row.time, '2m').filter((row) => row.key !== 'end');
  if (step === 'crash') dieAt('commit-step', 'ran');
  const batches = await runQuery(
    LEFT.slice(from, to),
    (left, input) =>
      Object.entries(QUERIES[outputMode](timed(left), timed(input(RIGHT.slice(from, to)))))
        .map(([name, rows]) => rows.map((row) => [name, row]))
        .reduce((a, b) => a.union(b)),
    { context, checkpoint: `${dir}/checkpoint`, outputMode, startTime },
  );
  if (step === 'begin') writeFileSync(`${dir}/output.json`, JSON.stringify(batches));
  return [...JSON.parse(readFileSync(`${dir}/output.json`, 'utf8')), ...batches];
}
