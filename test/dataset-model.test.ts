// Queries against plain arrays. No row is late, so the result must not depend on batches, restarts or parallelism.
import { inspect, isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import {
  avg,
  Context,
  count,
  countDistinct,
  first,
  last,
  max,
  memorySink,
  min,
  session,
  sliding,
  sum,
  topK,
  tumbling,
} from 'millrace';
import { runQuery } from 'millrace/testing';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { tempDir } from './harness.js';

const KEYS = [
  [1, '1', 1n],
  [0, -0, Number.NaN],
  ['__proto__', '\ud800', '\udc00'],
  [[1, '1'], ['1', 1], []],
  [{ a: 1, b: 2 }, { b: 2, a: 1 }, new Date(5)],
  [null, undefined, ''],
];
/** A row of this key comes last, to close every window, and is left out of the comparison. */
const END = { t: 1000, k: 'end', v: 0, id: -1 };

const plain = (key) => (Object.is(key, -0) ? 0 : key);
const sameKey = (a, b) => isDeepStrictEqual(plain(a), plain(b));
const byTime = (rows) => rows.toSorted((a, b) => a.t - b.t);

function groups(rows) {
  const keys = rows.map(({ k }) => plain(k)).filter((k, at, all) => all.findIndex((other) => sameKey(k, other)) === at);
  return keys.map((key) => [key, rows.filter(({ k }) => sameKey(k, key))]);
}

function fixedWindows(rows, length, slide, offset) {
  const starts = Array.from({ length: 200 }, (_, n) => n * slide + offset);
  return starts.map((start) => ({ start, end: start + length })).filter((window) => rows.some(within(window)));
}

function sessions(rows, gap) {
  const found = [];
  for (const { t } of byTime(rows)) {
    if (t <= found.at(-1)?.end) found.at(-1).end = t + gap;
    else found.push({ start: t, end: t + gap });
  }
  return found;
}

const within = (window) => (row) => !window || (row.t >= window.start && row.t < window.end);

/** Each is `[Millrace's, the windows that hold some rows]`. */
const WINDOWS = {
  tumbling: ({ a, b }) => [tumbling(a, { offset: b }), (rows) => fixedWindows(rows, a, a, b)],
  sliding: ({ a, b, c }) => [sliding(a + c, a, { offset: b }), (rows) => fixedWindows(rows, a + c, a, b)],
  session: ({ a }) => [session(a), (rows) => sessions(rows, a)],
  none: () => [undefined, () => [undefined]],
};

const v = (row) => row.v;
const AGGREGATES = {
  ...{ n: count(), sum: sum(v), avg: avg(v), min: min(v), max: max(v), kinds: countDistinct((row) => [row.v]) },
  ...{ first: first((row) => row.t), last: last((row) => row.t), top: topK(2, v) },
  // It changes its totals in place, and gives one away as its result.
  values: {
    init: () => [],
    add: (all, row) => all.push(row.v) && all,
    merge: (all, more) => Object.assign(all, [...all, ...more]),
    result: (all) => all.sort(),
  },
};

function totalsOf(rows) {
  const [values, times] = [rows.map(v), byTime(rows).map(({ t }) => t)];
  const total = values.reduce((a, b) => a + b);
  return {
    ...{ n: rows.length, sum: total, avg: total / rows.length, min: Math.min(...values), max: Math.max(...values) },
    ...{ kinds: new Set(values).size, first: times[0], last: times.at(-1) },
    ...{ top: values.toSorted().reverse().slice(0, 2), values: values.toSorted() },
  };
}

/** Reads a result, and then spoils every object in it, none of which may be the state's or another row's. */
function consume(row) {
  const result = structuredClone({ ...row, top: row.top.map(v) });
  for (const kept of row.top) kept.v = -1;
  row.values.length = 0;
  if (Array.isArray(row.key)) row.key.push('spoilt');
  return result;
}

// Each step is `[on Datasets, on arrays]`. Both take rows of `{ t, k, v, id }`, and the rows of a second input.

function aggregate(kind, sizes) {
  const [windows, windowsOf] = WINDOWS[kind](sizes);
  return [
    (rows) => {
      const grouped = rows.groupBy((row) => row.k);
      return (windows ? grouped.window(windows) : grouped).agg(AGGREGATES).map(consume);
    },
    (rows) =>
      groups(rows).flatMap(([key, own]) =>
        windowsOf(own).map((window) => ({ key, ...(window && { window }), ...totalsOf(own.filter(within(window))) })),
      ),
  ];
}

const eachRow = (fn) => [(rows) => rows.map(fn), (rows) => rows.map(fn)];
const asRows = eachRow(({ key, window, n }) => ({ t: window.end - 1, k: key, v: n % 10, id: n }));

function mergePair([left, right]) {
  const row = left ?? right;
  return Object.assign(row, { v: (row.v + (right?.v ?? 5)) % 10, id: `${left?.id}+${right?.id}` });
}

function join(kind, byWindow, { a, b, c }) {
  const bounds = byWindow ? { window: tumbling(a, { offset: b }) } : { before: b, after: c };
  const isNear = (left, right) =>
    byWindow
      ? Math.floor((left.t - b) / a) === Math.floor((right.t - b) / a)
      : right.t >= left.t - b && right.t <= left.t + c;
  const matches = (left, right) => (left.k ?? null) !== null && sameKey(left.k, right.k) && isNear(left, right);
  const key = (row) => row.k;
  return [
    (rows, others) => rows[kind](others, { leftKey: key, rightKey: key, ...bounds }).map(mergePair),
    (rows, others) =>
      [
        ...rows.flatMap((left) => others.filter((right) => matches(left, right)).map((right) => [left, right])),
        ...rows
          .filter((left) => /left|full/.test(kind) && !others.some((right) => matches(left, right)))
          .map((left) => [left]),
        ...others
          .filter((right) => /right|full/.test(kind) && !rows.some((left) => matches(left, right)))
          .map((right) => [undefined, right]),
      ].map((pair) => mergePair(pair.map((row) => row && { ...row }))),
  ];
}

/** Copies of a row have one time, so they all come while its key is remembered. */
const identity = (row) => [row.t, row.k, row.v];
const deduplicate = [
  (rows) => rows.dropDuplicates(identity).map((row) => ({ ...row, id: 0 })),
  (rows) =>
    groups(rows.map((row) => ({ k: identity({ ...row, k: plain(row.k) }), row }))).map(([, [{ row }]]) => ({
      ...row,
      id: 0,
    })),
];

const QUERIES = {};
for (const kind of Object.keys(WINDOWS)) {
  const modes = { session: ['append', 'complete'], none: ['update', 'complete'] }[kind] ?? [
    'append',
    'update',
    'complete',
  ];
  for (const mode of modes) QUERIES[`${kind} windows in ${mode} mode`] = [mode, (sizes) => [aggregate(kind, sizes)]];
}
for (const kind of ['join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin'])
  QUERIES[kind] = ['append', (sizes) => [join(kind, sizes.byWindow, sizes)]];
for (const byWindow of [false, true]) {
  const name = byWindow ? 'a join by window' : 'a join with bounds';
  const joined = (sizes) => join('fullOuterJoin', byWindow, sizes);
  QUERIES[`${name}, then windows`] = ['append', (sizes, next) => [joined(sizes), aggregate(next.kind, next)]];
  QUERIES[`${name}, then another and dropDuplicates`] = [
    'append',
    (sizes, next) => [joined(sizes), join('leftOuterJoin', next.byWindow, next), deduplicate],
  ];
}
QUERIES['dropDuplicates, then windows'] = ['append', (sizes) => [deduplicate, aggregate(sizes.kind, sizes)]];
QUERIES['windows of windows'] = [
  'append',
  (sizes, next) => [aggregate(sizes.kind, sizes), asRows, aggregate(next.kind, next)],
];
QUERIES['a join, then windows in update mode'] = [
  'update',
  (sizes, next) => [join('join', sizes.byWindow, sizes), aggregate('sliding', next)],
];

const upTo = (max, min = 0) => fc.noBias(fc.integer({ min, max }));
const sizes = fc.record({
  ...{ a: upTo(6, 1), b: upTo(3), c: upTo(5) },
  ...{ byWindow: fc.boolean(), kind: fc.constantFrom('tumbling', 'sliding', 'session') },
});
const arrivals = fc.array(fc.record({ step: upTo(2), back: upTo(4), key: upTo(2), v: upTo(3), batch: upTo(4) }), {
  minLength: 15,
  maxLength: 30,
  size: 'max',
});
const cases = fc.record({
  ...{ keys: fc.constantFrom(...KEYS), delay: upTo(5, 1), inputs: fc.tuple(arrivals, arrivals) },
  ...{ sizes, next: sizes, restartAt: upTo(5, 1), swap: fc.boolean() },
});

/** Each row is less than `delay` behind the latest before it, so it may be just after the watermark. */
function batchesOf(arrived, keys, delay) {
  const batches = [[], [], [], [], []];
  const cuts = arrived.map(({ batch }) => batch).sort();
  let latest = 30;
  for (const [id, { step, back, key, v }] of arrived.entries()) {
    latest += step;
    batches[cuts[id]].push({ t: latest - Math.min(back, delay - 1), k: keys[key], v, id });
  }
  return [...batches, [END]];
}

const show = (value) => inspect(value, { sorted: true, depth: 5, breakLength: Number.POSITIVE_INFINITY });
const canonical = (rows) =>
  rows
    .filter((row) => (row.key ?? row.k) !== END.k)
    .map((row) => show({ ...row, k: plain(row.k) }))
    .sort();

/** What a sink holds in the end. */
const OUTCOMES = {
  append: (batches) => batches.flat(),
  update: (batches) => [...new Map(batches.flat().map((row) => [show([row.key, row.window]), row])).values()],
  complete: (batches) => batches.at(-1),
};

let contexts;
beforeAll(() => {
  const conf = { 'log.level': 'error', 'task.maxFailures': 1 };
  contexts = [2, 3].map((n) => new Context({ master: `local[${n - 1}]`, conf: { ...conf, 'default.parallelism': n } }));
});
afterAll(() => Promise.all(contexts.map((context) => context.stop())));

it.each(Object.keys(QUERIES).map((name, seed) => [name, seed]))(
  'agrees with plain arrays across a restart: %s',
  { timeout: 120_000 },
  async (name, seed) => {
    const [outputMode, stepsOf] = QUERIES[name];
    const agrees = async ({ keys, delay, inputs, sizes, next, restartAt, swap }) => {
      const [rows, others] = inputs.map((arrived) => batchesOf(arrived, keys, delay));
      const steps = stepsOf(sizes, next);
      const options = { outputMode, checkpoint: tempDir(), lateRows: memorySink() };
      const timed = (input) => input.withWatermark((row) => row.t, delay);
      const run = (context, start, end) => {
        const build = (main, input) => {
          const second = timed(input(others.slice(start, end)));
          return steps.reduce((dataset, [apply]) => apply(dataset, second), timed(main));
        };
        return runQuery(rows.slice(start, end), build, { ...options, context });
      };
      const [before, after] = swap ? contexts.toReversed() : contexts;
      const output = [...(await run(before, 0, restartAt)), ...(await run(after, restartAt))];
      const expected = steps.reduce((all, [, model]) => model(all, others.flat()), rows.flat());
      expect(options.lateRows.records).toEqual([]);
      expect(canonical(OUTCOMES[outputMode](output))).toEqual(canonical(expected));
    };
    const numRuns = Number(process.env.MILLRACE_TEST_RUNS ?? 2);
    await fc.assert(fc.asyncProperty(cases, agrees), { seed, numRuns, endOnFailure: true });
  },
);
