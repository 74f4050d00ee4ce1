// What this release's programs must give once they have resumed, worked out from their input with plain loops.
import { expect } from 'vitest';
import { KEYS, LEFT, PAIRS, RIGHT, START } from './programs/inputs.js';

const total = (numbers) => numbers.reduce((a, b) => a + b, 0);
const keysOf = (items, keyOf) => [...new Set(items.map(keyOf))];
/** Order after a shuffle is not specified. JSON also turns a missing side of a join into null. */
const bag = (rows) => rows.map((row) => JSON.stringify(row)).sort();

function visitsByBatch() {
  const states = new Map();
  return PAIRS.map((pairs, batch) => {
    const rows = pairs.map(([key, n]) => {
      states.set(key, { sum: (states.get(key)?.sum ?? 0) + n, batch });
      return [key, states.get(key).sum];
    });
    const gone = [...states].filter(([, state]) => batch - state.batch > 2);
    for (const [key] of gone) states.delete(key);
    return [...rows, ...gone.map(([key, { sum }]) => [key, sum, 'gone'])];
  });
}

function dstreams({ results, ...rest }) {
  const numbers = (pairs) => pairs.map(([, n]) => n);
  const byKey = (fold) => (pairs) =>
    keysOf(pairs, ([key]) => key).map((key) => [key, fold(numbers(pairs.filter(([other]) => other === key)))]);
  const streams = {
    totals: [99, 1, byKey(total)],
    visits: [1, 1, (_, end) => visitsByBatch()[end - 1]],
    window: [4, 3, numbers],
    count: [4, 2, (pairs) => [pairs.length]],
    sum: [3, 1, (pairs) => [total(numbers(pairs))]],
    inverseSum: [4, 2, (pairs) => [total(numbers(pairs))]],
    sums: [6, 1, byKey(total)],
    inverseSums: [3, 1, byKey(total)],
    groups: [3, 1, byKey((values) => values)],
    keyCounts: [3, 1, byKey((values) => values.length)],
  };
  for (const [name, [length, slide, compute]] of Object.entries(streams)) {
    const ends = [7, 8, 9, 10, 11, 12].filter((end) => end % slide === 0);
    const expected = ends.map((end) => [
      end * 1000,
      bag(compute(PAIRS.slice(Math.max(0, end - length), end).flat(), end)),
    ]);
    expect(
      Object.entries(results[name]).map(([time, rows]) => [Number(time), bag(rows)]),
      name,
    ).toEqual(expected);
  }
  expect(rest).toEqual({ records: PAIRS.flat().length, batchesByKey: KEYS.map(() => PAIRS.length), changedValues: [] });
}

const [left, right] = [LEFT, RIGHT].map((batches) =>
  batches
    .flat()
    .filter((row) => row.key !== 'end')
    .sort((a, b) => a.time - b.time),
);
const groups = keysOf(left, (row) => row.key).map((key) => [key, left.filter((row) => row.key === key)]);
const values = (rows) => rows.map((row) => row.value);
const counted = (rows) => ({ count: rows.length });
const summed = (rows) => ({ sum: total(values(rows)) });
const least = (rows) => ({ min: Math.min(...values(rows)) });
const greatest = (rows) => ({ max: Math.max(...values(rows)) });
const mean = (rows) => ({ avg: total(values(rows)) / rows.length });

function windows(length, fold, slide = length, offset = 0) {
  return groups.flatMap(([key, all]) => {
    const found = [];
    for (let start = Math.floor((START - length) / slide) * slide + offset; start < START + 600_000; start += slide) {
      const rows = all.filter(({ time }) => time >= start && time < start + length);
      if (rows.length > 0) found.push({ key, window: { start, end: start + length }, ...fold(rows) });
    }
    return found;
  });
}

const sessions = groups.flatMap(([key, all]) => {
  const runs = [];
  for (const row of all) {
    if (row.time - runs.at(-1)?.at(-1).time <= 5000) runs.at(-1).push(row);
    else runs.push([row]);
  }
  return runs.map((rows) => ({ key, window: { start: rows[0].time, end: rows.at(-1).time + 5000 }, ...summed(rows) }));
});

function joined(isNear, keeps = '', lefts = left) {
  const pairs = lefts.flatMap((l) =>
    right.filter((r) => l.key === r.key && isNear(r.time - l.time, l, r)).map((r) => [l, r]),
  );
  const alone = (rows, side) => rows.filter((row) => !pairs.some((pair) => pair[side] === row));
  return [
    ...pairs,
    ...(keeps.includes('left') ? alone(lefts, 0).map((row) => [row, null]) : []),
    ...(keeps.includes('right') ? alone(right, 1).map((row) => [null, row]) : []),
  ];
}

function expectBranches(rows, expected) {
  expect(keysOf(rows, ([name]) => name).sort()).toEqual(Object.keys(expected).sort());
  for (const [name, wanted] of Object.entries(expected))
    expect(bag(rows.filter(([branch]) => branch === name).map(([, row]) => row)), name).toEqual(bag(wanted));
}

const append = (batches) =>
  expectBranches(batches.flat(), {
    all: windows(90_000, (rows) => ({
      ...{ ...counted(rows), ...summed(rows), ...mean(rows), ...least(rows), ...greatest(rows) },
      odd: values(rows).filter((value) => value % 2 === 1).length,
      ...{ first: rows[0].value, last: rows.at(-1).value, top: rows.toSorted((a, b) => b.value - a.value).slice(0, 2) },
      ...{ values: new Set(values(rows)).size, arrays: keysOf(rows, (row) => row.value % 5).length },
    })),
    sliding: windows(180_000, counted, 10_000, 1500),
    sessions,
    min: windows(7_200_000, least),
    max: windows(604_800_000, greatest),
    avg: windows(7_200_000, mean),
    unique: keysOf(left, (row) => JSON.stringify(row)).map((text) => JSON.parse(text)),
    inner: joined((gap) => Math.abs(gap) <= 20_000),
    unbounded: joined(
      () => true,
      '',
      left.filter((row) => row.key === 'b'),
    ),
    leftOuter: joined((gap) => gap >= -1000 && gap <= 15_000, 'left'),
    rightOuter: joined((_, l, r) => Math.floor(l.time / 10_000) === Math.floor(r.time / 10_000), 'right'),
    fullOuter: joined((gap) => Math.abs(gap) <= 3000, 'left and right'),
    eventTimers: groups.map(([key, rows]) => [key, rows.length]),
    clockTimers: [['early', 1]],
  });

const numbered = (name, numbers) => numbers.map((n) => `${name}${n}`);

/** By the fixture's name, a check of what main.ts prints for it. */
export const CHECKS = {
  dstreams,
  append,
  update: (batches) =>
    expectBranches([...new Map(batches.flat().map((tagged) => [tagged[1].key, tagged])).values()], {
      totals: groups.map(([key, rows]) => ({ key, ...counted(rows), ...summed(rows) })),
    }),
  complete: (batches) => expectBranches(batches.at(-1), { tumbling: windows(90_000, counted), sessions }),
  files: (result) =>
    expect(result).toEqual({
      rows: ['plain,', 'wide,', 'packed,', 'json,', 'csv,', 'single,']
        .flatMap((name) => numbered(name, [1, 2, 3]))
        .concat(numbered('fresh,', [2, 3]))
        .map((row) => `${row},${['begin', 'crash', 'resume'][row.at(-1) - 1]}`)
        .sort(),
      letters: [
        ['{bad 1', 'a.jsonl:2'],
        ['{bad 2', 'a.jsonl:3'],
        ['{bad 3', 'a.jsonl:6'],
      ],
    }),
  rate: (result) => expect(result).toEqual({ wentOn: true, offSchedule: [] }),
  receivers: (lines) =>
    expect(lines).toEqual(
      [
        ...numbered('event ', [1, 2, 3, 4]),
        ...numbered('line ', [1, 2]),
        ...numbered('number ', [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]),
      ].sort(),
    ),
};
