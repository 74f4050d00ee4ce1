// Keys that hold hundreds of slices, sessions or rows, which come out of order, against plain arrays.
import fc from 'fast-check';
import { Context, session, sliding } from 'millrace';
import { runQuery } from 'millrace/testing';
import { afterAll, expect, it } from 'vitest';
import { tempDir } from './harness.js';

const [BATCHES, BATCH_MS, DELAY_MS] = [8, 250, 600];
const END = { t: 100_000, k: 'end', id: -1 };

const context = new Context({ master: 'local[2]', conf: { 'log.level': 'error', 'task.maxFailures': 1 } });
afterAll(() => context.stop());

/** Most rows are in order, and none is late. Batches take turns to be large and small. */
function batchesOf(seed) {
  const backs = fc.sample(fc.noBias(fc.integer({ min: -DELAY_MS, max: DELAY_MS - 1 })), { seed, numRuns: 997 });
  let id = 0;
  const batch = (_, at) =>
    Array.from({ length: at % 2 === 0 ? 250 : 12 }, (_, n) => ({
      t: 5000 + at * BATCH_MS + n - Math.max(0, backs[++id % backs.length]),
      k: id % 2,
      id,
    }));
  return [...Array.from({ length: BATCHES }, batch), [END]];
}

const [rows, others] = [batchesOf(1), batchesOf(2)];
const all = (batches) => batches.flat().filter((row) => row !== END);
const timed = (input) => input.withWatermark((row) => row.t, DELAY_MS);

/** Restarts once, with state that is half built. */
async function run(build, outputMode = 'append') {
  const options = { context, outputMode, checkpoint: tempDir() };
  const part = (start, end) =>
    runQuery(
      rows.slice(start, end),
      (main, input) => build(timed(main), () => timed(input(others.slice(start, end)))),
      options,
    );
  return [...(await part(0, 5)), ...(await part(5))].flat();
}

/** The rows' times, in the order of merging, and how many merges made the final total. */
const times = {
  init: () => ({ list: [], merges: 0 }),
  add: (total, row) => ({ ...total, list: [...total.list, row.t] }),
  merge: (a, b) => ({ list: [...a.list, ...b.list], merges: a.merges + 1 }),
  result: (total) => total,
};

const timesOf = (key) =>
  all(rows)
    .flatMap(({ k, t }) => (k === key ? [t] : []))
    .sort((a, b) => a - b);

it.each(['append', 'update'])('merges a long sliding window from few parts, in order, in %s mode', async (mode) => {
  const [lengthMs, slideMs, offset] = [901, 2, 1];
  const output = await run(
    (input) =>
      input
        .groupBy((row) => row.k)
        .window(sliding(lengthMs, slideMs, { offset }))
        .agg({ times })
        .map(({ key, window, times }) => ({ key, start: window.start, list: times.list.join(), merges: times.merges })),
    mode,
  );
  const expected = new Map();
  for (const key of [0, 1]) {
    const own = timesOf(key);
    for (let start = 3000 + offset; start < 8000; start += slideMs) {
      const list = own.filter((t) => t >= start && t < start + lengthMs);
      if (list.length > 0) expected.set(`${key} ${start}`, list.join());
    }
  }
  const real = output.filter(({ key }) => key !== END.k);
  expect(new Map(real.map(({ key, start, list }) => [`${key} ${start}`, list]))).toEqual(expected);
  // The fullest window has over 200 slices.
  expect(Math.max(...real.map(({ merges }) => merges))).toBeLessThan(50);
});

it('closes each of many open sessions once', async () => {
  const output = await run((input) =>
    input
      .groupBy((row) => row.k)
      .window(session(3))
      .agg({ times }),
  );
  const expected = [0, 1].flatMap((key) => {
    const found = [];
    for (const t of timesOf(key)) t <= found.at(-1)?.at(-1) + 3 ? found.at(-1).push(t) : found.push([t]);
    return found.map((list) => `${key} ${list[0]} ${list.at(-1) + 3} ${list}`);
  });
  const shown = output.map(({ key, window, times }) => `${key} ${window.start} ${window.end} ${times.list.toSorted()}`);
  expect(shown.sort()).toEqual(expected.sort());
});

it('finds the matches among many held rows, and the rows that have none', async () => {
  const key = (row) => row.k;
  const output = await run((input, second) =>
    input.fullOuterJoin(second(), { leftKey: key, rightKey: key, before: 1, after: 3 }),
  );
  const matches = (left, right) => left.k === right.k && right.t >= left.t - 1 && right.t <= left.t + 3;
  const [lefts, rights] = [all(rows), all(others)];
  const expected = [
    ...lefts.flatMap((left) => rights.filter((right) => matches(left, right)).map((right) => [left, right])),
    ...lefts.filter((left) => !rights.some((right) => matches(left, right))).map((left) => [left]),
    ...rights.filter((right) => !lefts.some((left) => matches(left, right))).map((right) => [undefined, right]),
    [END, END],
  ];
  const show = (pairs) => pairs.map(([left, right]) => `${left?.id} ${right?.id}`).sort();
  expect(show(output)).toEqual(show(expected));
});
