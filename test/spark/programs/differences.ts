import type { Json, Program } from '../program.js';
import { ADD, SUBTRACT } from './inputs.js';

type Pinned = Json | RegExp;

/** The result of a stream that has a batch every `slideMs`. */
const every = (slideMs: number, ...batches: Json[]): Json[] =>
  batches.map((records, at) => [(at + 1) * slideMs, records]);

function onStream(reason: string, source: string, input: Json[], spark: Pinned, millrace: Pinned): Program {
  return { kind: 'dstream', source, inputs: { input }, batches: input.length, expected: { reason, spark, millrace } };
}

function onRdd(reason: string, source: string, spark: Pinned, millrace: Pinned): Program {
  return { kind: 'rdd', source, inputs: { input: [1, 2, 3, 4, 5, 6] }, expected: { reason, spark, millrace } };
}

const empty = (count: number): Json[] => Array.from({ length: count }, () => []);
const TOTALS = `input.map((n) => ['k', n]).reduceByKeyAndWindow(${ADD}, 2000, 1000, {
  inverse: ${SUBTRACT}, filter: ([key, total]) => total > 4 }).map(([key, total]) => total)`;

/** Where Millrace departs from Spark on purpose. Each entry gives Spark's result, and then Millrace's. */
export const differences: Program[] = [
  onStream(
    'Timeouts fire on time',
    `input.map((n) => ['k', n]).mapWithState((key, n, state) => {
      if (state.isTimingOut()) return 'expired';
      state.update(n);
      return n;
    }, { timeout: 2000 })`,
    [[1], ...empty(9)],
    every(1000, [1], ...empty(8), ['expired']),
    every(1000, [1], [], [], ['expired'], ...empty(6)),
  ),
  onStream(
    'Inverse windows give true totals',
    TOTALS,
    [[3], [5], [9]],
    every(1000, [], [5], [11]),
    every(1000, [], [8], [14]),
  ),
  onStream(
    'Inverse windows give true totals',
    TOTALS,
    [[3], [], []],
    /Neither previous window/,
    every(1000, [], [], []),
  ),
  onStream(
    'Inverse windows give true totals',
    `input.reduceByWindow(${ADD}, 1000, 2000, { inverse: ${SUBTRACT} })`,
    [[1], [20], [300], [4000]],
    every(2000, [21], [4001]),
    every(2000, [20], [4000]),
  ),
  onStream(
    'Inverse windows give true totals',
    'input.countByWindow(1000, 2000)',
    [[1], [1, 1], [1, 1, 1, 1], [1]],
    every(2000, [3], [2]),
    every(2000, [2], [1]),
  ),
  onStream(
    'A queue moves in every batch',
    'ssc.queueStream([[1], [2], [3], [4]]).window(1000, 2000)',
    empty(4),
    every(2000, [1], [2]),
    every(2000, [2], [4]),
  ),
  onStream(
    'Files are followed by their content',
    `ssc.textFileStream(dir).transform((rdd, time) => {
      if (time < 3000) append(dir + '/log', time + '\\n', time + 500);
      return rdd;
    })`,
    empty(3),
    [...every(1000, [], ['1000', '2000'], []), ['log', '1000\n2000\n']],
    [...every(1000, [], ['1000'], ['2000']), ['log', '1000\n2000\n']],
  ),
  onStream(
    'Files are followed by their content',
    `ssc.textFileStream(dir).transform((rdd, time) => {
      if (time === 1000) append(dir + '/moved', 'old\\n', 0);
      return rdd;
    })`,
    empty(2),
    [...every(1000, [], []), ['moved', 'old\n']],
    [...every(1000, [], ['old']), ['moved', 'old\n']],
  ),
  onStream(
    'Partitions hold other records',
    'input.window(2000).glom()',
    [[1, 2], []],
    every(1000, [[1], [2]], [[1], [2], [], []]),
    every(1000, [[1], [2]], [[1], [2]]),
  ),
  onRdd(
    'Partitions hold other records',
    'input.keyBy((n) => n).partitionBy(2).keys().glom()',
    [
      [2, 4, 6],
      [1, 3, 5],
    ],
    [
      [1, 3, 5, 6],
      [2, 4],
    ],
  ),
  onRdd(
    'Partitions hold other records',
    'input.repartition(2).glom()',
    [
      [2, 4, 5],
      [1, 3, 6],
    ],
    [
      [1, 4, 5],
      [2, 3, 6],
    ],
  ),
  onRdd('Partitions hold other records', 'input.distinct().getNumPartitions()', 3, 2),
  onRdd('Samples pick other records', 'input.sample(false, 0.5, 7)', [1, 2, 4, 5], [1, 4, 5, 6]),
  onRdd(
    'Records are written as JSON',
    `(async () => {
      await input.filter((n) => n === 1).map((n) => ['a', n]).saveAsTextFile(dir + '/out');
      return context.textFile(dir + '/out');
    })()`,
    ['(a,1)'],
    ['["a",1]'],
  ),
];
