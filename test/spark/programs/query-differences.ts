import type { Json, Program } from '../program.js';
import { at, BY_KEY, counts, KEYS, PAIR_TIMES, query, timed } from './query-inputs.js';

const differs = (reason: string, program: Program, spark: Json | RegExp, millrace: Json | RegExp): Program => ({
  ...program,
  expected: { reason, spark, millrace },
});

const [ROWS, OTHERS] = [timed('rows', 0), timed('others', 0)];
const V = '(row) => row.v';
const TENS = `${BY_KEY}.${counts('tumbling(10)')}`;
const REFUSED = 'More queries are allowed';

/** Where a query departs from Spark's on purpose. Each entry gives Spark's batches, and then Millrace's. */
export const queryDifferences: Program[] = [
  differs(
    'First and last go by event time',
    query('update', `${ROWS}.${BY_KEY}.agg({ a: first(${V}), z: last(${V}) }).map((row) => [row.a, row.z])`, {
      rows: at([2, 4, 1, 3]),
    }),
    [[[2, 3]], []],
    [[[1, 4]]],
  ),
  differs(
    'Totals of nothing',
    query('update', `rows.${BY_KEY}.agg({ sum: sum(${V}), avg: avg(${V}) }).map((row) => [row.sum, row.avg])`, {
      rows: [[{ t: 1, k: 'a', v: null }]],
    }),
    [[[null, null]]],
    [[[0, null]]],
  ),
  differs(
    'Totals of nothing',
    query('update', 'rows.groupBy().agg({ n: count() }).map((row) => row.n)', { rows: at([], [1], []) }),
    [[0], [1], [1]],
    [[], [1], []],
  ),
  differs(
    'The watermark sees every row',
    query('append', `${ROWS}.filter((row) => row.v < 10).${TENS}`, { rows: at([1, 10]) }),
    [[], []],
    [[], [['a', 0, 10, 1]]],
  ),
  differs(
    'Rows are dropped only when their state has gone',
    query('append', `${ROWS}.join(${OTHERS}, { ${KEYS} }).${PAIR_TIMES}`, {
      rows: at([9], [], [1]),
      others: at([9], [], []),
    }),
    [[[9, 9]], [], []],
    [[[9, 9]], [], [[1, 9]]],
  ),
  differs(
    'Rows are dropped only when their state has gone',
    query('append', `${ROWS}.${TENS}`, { rows: at([-5], [-4], [10]) }),
    [[], [], [], []],
    [[], [], [], [['a', -10, 0, 2]]],
  ),
  differs(
    'A row with no key does not wait',
    query('append', `${ROWS}.leftOuterJoin(${OTHERS}, { ${KEYS}, within: 1 }).${PAIR_TIMES}`, {
      rows: [[{ t: 5, k: null, v: 0 }], ...at([20])],
      others: at([], [20]),
    }),
    [[], [[20, 20]], [[5, null]]],
    [[[5, null]], [[20, 20]], []],
  ),
  differs(
    REFUSED,
    query(
      'append',
      `${ROWS}.${BY_KEY}.flatMapGroupsWithState((key, group, state) => {
        if (state.hasTimedOut()) return ['timed out'];
        if (group[0].t > 10) state.setTimeoutTimestamp(1);
        return [];
      }, { timeout: 'eventTime' })`,
      { rows: at([10], [11]) },
    ),
    /cannot be earlier than the current watermark/,
    [[], ['timed out'], []],
  ),
  differs(
    REFUSED,
    query(
      'update',
      `${ROWS}.${BY_KEY}.window(tumbling(5)).agg({ n: count() }).groupBy((row) => row.key).${counts('tumbling(10)')}`,
      { rows: at([1, 6], [10]) },
    ),
    /possible 'correctness' issue/,
    [[], [['a', 0, 10, 1]], [['a', 0, 10, 2]]],
  ),
  differs(
    REFUSED,
    query('append', `${ROWS}.groupBy().window(session(2)).agg({ n: count() }).map((row) => row.n)`, {
      rows: at([1, 2, 9]),
    }),
    /Global aggregation with session window/,
    [[], [2]],
  ),
  differs(
    'Rows are dropped only when their state has gone',
    query('complete', `${ROWS}.${BY_KEY}.window(session(2)).agg({ n: count() }).map((row) => row.window.start)`, {
      rows: at([9], [], [1]),
    }),
    [[9], [9], [9]],
    [[9], [9], [1, 9]],
  ),
  differs(
    'No batch runs for nothing',
    query('update', `${ROWS}.${BY_KEY}.agg({ n: count() }).map((row) => row.n)`, { rows: at([5]) }),
    [[1], []],
    [[1]],
  ),
];
