import type { Program } from '../program.js';
import { JOINS, refused } from './inputs.js';
import { at, BY_KEY, counts, KEYS, PAIR_TIMES, query, timed } from './query-inputs.js';

const MODES = ['append', 'update', 'complete'] as const;
const [ROWS, OTHERS] = [timed('rows'), timed('others', 1)];
const V = '(row) => row.v';
const TOTALS = `agg({ n: count(), sum: sum(${V}), avg: avg(${V}), min: min(${V}), max: max(${V}), kinds: countDistinct(${V}) })`;
const FIELDS = 'row.n, row.sum, row.avg, row.min, row.max, row.kinds';
const totals = (windows: string, rows = ROWS): string =>
  `${rows}.${BY_KEY}.window(${windows}).${TOTALS}.map((row) => [row.key, row.window.start, row.window.end, ${FIELDS}])`;
const FIXED = "[{ k: 'a', v: 1 }, { k: 'a', v: 2 }, { k: 'b', v: 3 }, { k: 'z', v: 4 }, { k: null, v: 5 }]";
const WITH_NULLS = {
  rows: [
    [
      { t: 1, k: null, v: null },
      { t: 2, k: 'a', v: null },
      { t: 3, k: 'a', v: 4 },
      { t: 4, k: null, v: 1 },
    ],
    [
      { t: 5, k: 'a', v: 4 },
      { t: 6, k: null, v: null },
      { t: 7, k: 'c', v: 0 },
    ],
  ],
};

const aggregates = [
  ...MODES.flatMap((mode) => [
    query(mode, totals('tumbling(5, { offset: 2 })')),
    query(mode, totals('sliding(7, 3, { offset: 1 })')),
  ]),
  ...(['append', 'update'] as const).map((mode) => query(mode, `${ROWS}.${BY_KEY}.${counts('sliding(6, 2)')}`)),
  query('append', totals('session(2)')),
  query('complete', totals('session(2)', 'rows.withEventTime((row) => row.t)')),
  query('append', `${timed('rows', 0)}.${BY_KEY}.${counts('session(3)')}`),
  query('complete', `${ROWS}.${BY_KEY}.${TOTALS}.map((row) => [row.key, ${FIELDS}])`),
  query('update', `rows.${BY_KEY}.${TOTALS}.map((row) => [row.key, ${FIELDS}])`),
  query('update', `rows.${BY_KEY}.${TOTALS}.map((row) => [row.key, ${FIELDS}])`, WITH_NULLS),
  query('update', `rows.withEventTime((row) => row.t).${BY_KEY}.${counts('tumbling(10)')}`),
  query(
    'update',
    `rows.${BY_KEY}.agg({ first: first(${V}), last: last(${V}) }).map((row) => [row.key, row.first, row.last])`,
  ),
];

const watermarks = [
  // The watermark reaches 10 exactly. A row is taken for one batch more, and then only from 10 on.
  ...(['append', 'update'] as const).map((mode) =>
    query(mode, `${ROWS}.${BY_KEY}.${counts('tumbling(10)')}`, { rows: at([9, 13], [9, 10], [9, 10, 22], [19, 23]) }),
  ),
  // Rows whose session would end on the watermark, or just after it, or would touch one that has closed.
  query('append', `${ROWS}.${BY_KEY}.${counts('session(4)')}`, { rows: at([2, 6, 13], [], [6, 7], [10, 17, 40]) }),
  // No batch follows one that leaves the watermark as it is.
  query('append', `${ROWS}.${BY_KEY}.${counts('tumbling(2)')}`, { rows: at([5, 20], [18]) }),
  query('append', `${ROWS}.filter((row) => row.t % 2 > 0).map((row) => [row.t, row.v * 2])`),
  query('append', `${ROWS}.flatMap((row) => [row.k, 'all']).groupBy((key) => key).${counts('tumbling(4)')}`),
  query('append', `${ROWS}.union(${OTHERS}).${BY_KEY}.${counts('tumbling(4)')}`),
  query('update', `${timed('rows.union(others)', 2)}.${BY_KEY}.${counts('tumbling(4)')}`),
];

const duplicates = [
  query('append', `${ROWS}.dropDuplicates((row) => row.v % 4).map((row) => [row.t, row.v])`),
  query('update', `${timed('rows', 1)}.dropDuplicates((row) => row.k).map((row) => [row.t, row.k])`),
  query('append', `rows.dropDuplicates(${V}).map((row) => [row.t, row.v])`),
  // The key of 10 is forgotten when the watermark reaches 13, and a row on the watermark is late.
  query('append', `${ROWS}.dropDuplicates((row) => row.v % 2).map((row) => row.t)`, {
    rows: at([10, 15], [], [14, 16], [14], [13, 14, 18]),
  }),
];

const joins = [
  ...['join', 'leftOuterJoin'].map((join) =>
    query('append', `rows.${join}(${FIXED}, { ${KEYS} }).map(([row, fixed]) => [row.t, fixed?.v])`, WITH_NULLS),
  ),
  ...JOINS.flatMap((join) =>
    ['before: 1, after: 2', 'window: tumbling(4)'].map((bounds) =>
      query('append', `${ROWS}.${join}(${OTHERS}, { ${KEYS}, ${bounds} }).${PAIR_TIMES}`),
    ),
  ),
  query('append', `${ROWS}.fullOuterJoin(${OTHERS}, { ${KEYS}, within: 0 }).${PAIR_TIMES}`),
  query('update', `${ROWS}.join(${OTHERS}, { ${KEYS}, within: 1 }).${PAIR_TIMES}`),
  query('append', `rows.join(others, { leftKey: ${V}, rightKey: ${V} }).${PAIR_TIMES}`),
];

const tracked = (
  onTimeout: string,
  options: string,
): string => `${ROWS}.${BY_KEY}.flatMapGroupsWithState((key, group, state) => {
  const seen = key + ' at ' + state.getCurrentWatermarkMs() + ' had ' + (state.getOption() ?? 0);
  if (state.hasTimedOut()) ${onTimeout};
  if (state.hasTimedOut()) return [seen + ' and timed out'];
  if (group.length > 1) state.update((state.getOption() ?? 0) + group.length);
  if (group.length !== 3) state.setTimeoutTimestamp(state.getCurrentWatermarkMs() + 1, group.length * 2);
  return [seen + ' and got ' + group[0].t];
}, { timeout: 'eventTime', ${options} })`;

const groups = [
  query('append', tracked('state.remove()', "outputMode: 'append'")),
  query('update', tracked('state.setTimeoutTimestamp(state.getCurrentWatermarkMs() + 2)', "outputMode: 'update'")),
  // A timeout of 20 fires at a watermark of 21, and not of 20.
  query(
    'append',
    `${timed('rows', 0)}.${BY_KEY}.flatMapGroupsWithState((key, group, state) => {
      if (!state.hasTimedOut() && key === 'b') state.setTimeoutTimestamp(20);
      return [key + ' ' + group.length + ' at ' + state.getCurrentWatermarkMs()];
    }, { timeout: 'eventTime' })`,
    { rows: [[{ t: 5, k: 'b', v: 0 }], ...at([20], [21])] },
  ),
  query('append', `${ROWS}.${BY_KEY}.flatMapGroupsWithState((key, group) => [key + group.length])`),
];

const perWindow = (input: string, windows: string): string =>
  `${input}.${BY_KEY}.window(${windows}).agg({ n: count() })`;
const BY_LEFT = 'groupBy(([left, right]) => left.k)';

const chains = [
  ...['tumbling(2)', 'sliding(4, 2)', 'session(1)'].map((windows) =>
    query('append', `${perWindow(ROWS, windows)}.groupBy((row) => row.key).${counts('tumbling(6)')}`),
  ),
  query('append', `${ROWS}.dropDuplicates(${V}).${BY_KEY}.${counts('tumbling(4)')}`),
  query('append', `${ROWS}.join(${OTHERS}, { ${KEYS}, within: 2 }).${BY_LEFT}.${counts('tumbling(1)')}`),
  query('append', `${ROWS}.leftOuterJoin(${OTHERS}, { ${KEYS}, after: 3 }).${BY_LEFT}.${counts('tumbling(2)')}`),
  query(
    'append',
    `${ROWS}.leftOuterJoin(${OTHERS}, { ${KEYS}, window: tumbling(4) }).${BY_LEFT}.${counts('tumbling(4)')}`,
  ),
  query(
    'append',
    `${perWindow(ROWS, 'tumbling(4)')}.fullOuterJoin(${perWindow(OTHERS, 'tumbling(4)')}, {
      leftKey: (row) => row.key, rightKey: (row) => row.key, window: tumbling(4),
    }).map(([left, right]) => [left?.window.end, left?.n, right?.window.end, right?.n])`,
  ),
  query('update', `${ROWS}.join(${FIXED}, { ${KEYS} }).${BY_LEFT}.${counts('tumbling(5)')}`),
];

const refusals = [
  refused(query('complete', 'rows'), /no streaming aggregations/, /only an aggregate keeps one/),
  refused(query('complete', `rows.dropDuplicates(${V})`), /no streaming aggregations/, /only an aggregate keeps one/),
  refused(query('append', `${ROWS}.${BY_KEY}.agg({ n: count() })`), /aggregations without watermark/, /never final/),
  refused(
    query('append', perWindow('rows.withEventTime((row) => row.t)', 'tumbling(5)')),
    /aggregations without watermark/,
    /never close/,
  ),
  refused(
    query('update', perWindow(ROWS, 'session(5)')),
    /not supported for session window/,
    /cannot work with sessions/,
  ),
  refused(
    query('append', perWindow(ROWS, 'sliding(2, 3)')),
    /must be <= the `window_duration`/,
    /longer than a window/,
  ),
  refused(
    query('complete', `rows.join(others, { ${KEYS} })`),
    /no streaming aggregations/,
    /only an aggregate keeps one/,
  ),
  refused(
    query('update', `${ROWS}.leftOuterJoin(${OTHERS}, { ${KEYS}, within: 1 })`),
    /not supported in Update output mode/,
    /An outer join of two streams/,
  ),
  refused(
    query('append', `${ROWS}.leftOuterJoin(${OTHERS}, { ${KEYS} })`),
    /without a watermark in the join keys/,
    /takes a time bound/,
  ),
  refused(
    query('append', `rows.rightOuterJoin(${FIXED}, { ${KEYS} })`),
    /static DataFrame.* on the right not supported/,
    /cannot work with fixed data/,
  ),
  refused(query('append', `${timed(ROWS)}.dropDuplicates(${V})`), /Redefining watermark/, /have a watermark already/),
  refused(
    query('append', `rows.${BY_KEY}.flatMapGroupsWithState(() => [], { timeout: 'eventTime' })`),
    /not supported without watermark/,
    /needs a watermark/,
  ),
  refused(
    query('append', `rows.${BY_KEY}.flatMapGroupsWithState(() => [], { outputMode: 'update' })`),
    /update mode is not supported with Append/,
    /is in append mode/,
  ),
];

export const queries: Program[] = [
  ...aggregates,
  ...watermarks,
  ...duplicates,
  ...joins,
  ...groups,
  ...chains,
  ...refusals,
];
