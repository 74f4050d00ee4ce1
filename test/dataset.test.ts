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
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { tempDir } from './harness.js';

let context;
beforeAll(() => {
  context = new Context({ master: 'local[2]', conf: { 'log.level': 'error', 'task.maxFailures': 1 } });
});
afterAll(() => context.stop());

const run = async (batches, build, options) =>
  (await runQuery(batches, build, { context, ...options })).map((rows) => rows.sort());
/** Rows are numbers of seconds. */
const timed = (rows, delay, options) => rows.withWatermark((seconds) => seconds * 1000, delay, options);
const counts = (rows, windows) =>
  rows
    .groupBy()
    .window(windows)
    .agg({ n: count() })
    .map(({ window, n }) => `${window.start / 1000}-${window.end / 1000}: ${n}`);

describe('watermarks', () => {
  it.each([
    ['append', [[], ['0-10: 1'], [], ['10-20: 1']]],
    ['update', [['10-20: 1'], ['0-10: 1'], ['20-30: 1'], []]],
    ['complete', [['10-20: 1'], ['0-10: 1', '10-20: 1'], ['0-10: 3', '10-20: 1', '20-30: 1']]],
  ])(
    'in %s mode, take a row for one batch after its window was due, and then no more',
    async (outputMode, expected) => {
      const lateRows = memorySink();
      const output = await run([[15], [3], [3, 4, 25]], (rows) => counts(timed(rows, '5s'), tumbling('10s')), {
        outputMode,
        lateRows,
      });
      expect(output).toEqual(expected);
      const late = [3, 4].map((record) => ({ record, eventTime: record * 1000, watermark: 10_000, operator: 'agg' }));
      expect(lateRows.records).toEqual(outputMode === 'complete' ? [] : late);
    },
  );

  it('judge each sliding window of a row on its own', async () => {
    const output = await run([[12], [], [7, 1], [30]], (rows) => counts(timed(rows, 0), sliding('10s', '5s')));
    expect(output).toEqual([[], [], [], [], ['10-20: 1', '5-15: 2']]);
  });

  it('follow the slowest input', async () => {
    const build = (rows, input) => counts(timed(rows, 0).union(timed(input([[], [], [12]]), 0)), tumbling('10s'));
    expect(await run([[1, 50], [], []], build)).toEqual([[], [], [], ['0-10: 1']]);
  });

  it('go on with the clock once the stream is idle, and only while a window is open', async () => {
    const build = (rows) => counts(timed(rows, '1s', { idleTimeout: '3s' }), tumbling('2s'));
    const output = await run([[1], [], [], [], [], [], [], [], [3, 9]], build);
    expect(output).toEqual([[], [], [], ['0-2: 1'], [], [], [], [], [], ['2-4: 1']]);
  });

  it('pass an idle input that is far behind, and go on from the input that was heard last', async () => {
    const idling = (rows) => timed(rows, 0, { idleTimeout: '2s' });
    const build = (rows, input) => counts(idling(rows).union(idling(input([[1]]))), tumbling('5s'));
    expect(await run([[1000], [1006], [1007], [], [], [], []], build)).toEqual([
      [],
      [],
      ['0-5: 1', '1000-1005: 1'],
      [],
      [],
      [],
      ['1005-1010: 2'],
    ]);
  });

  it('do not follow a row from the future', async () => {
    const build = (rows) => counts(timed(rows, 0, { maxFuture: '1m' }), tumbling('10s'));
    expect((await run([[1, 9999], [], [2], [11]], build)).flat()).toEqual(['0-10: 2']);
  });

  it('are those of the log when a batch runs again, whatever the program now says', async () => {
    const checkpoint = tempDir();
    const failing = (rows) => counts(timed(rows, 0), tumbling('10s')).map(() => JSON.parse('{'));
    await expect(run([[5, 10]], failing, { checkpoint })).rejects.toThrow('Batch 1 failed');
    expect(await run([], (rows) => counts(timed(rows, '1h'), tumbling('10s')), { checkpoint })).toEqual([['0-10: 1']]);
  });
});

it('computes every aggregate, and passes over missing values', async () => {
  const rows = [
    { t: 3, v: 1, tag: ['a'] },
    { t: 1, v: 5, tag: ['a'] },
    { t: 2, v: null, tag: 'a' },
    { t: 2, v: 3 },
  ];
  const v = (row) => row.v;
  const longest = {
    init: () => '',
    add: (all, row) => all + row.t,
    merge: (a, b) => a + b,
    result: (all) => all.length,
  };
  const aggregates = {
    n: count(),
    sum: sum(v),
    avg: avg(v),
    min: min(v),
    max: max(v),
    first: first(v),
    last: last(v),
    tags: countDistinct((row) => row.tag),
    top: topK(2, v),
    none: max((row) => row.absent),
    longest,
  };
  const output = await run(
    [rows.slice(0, 2), rows.slice(2)],
    (input) =>
      input
        .withEventTime((row) => row.t)
        .groupBy()
        .agg(aggregates),
    { outputMode: 'update' },
  );
  expect(output[1]).toEqual([
    {
      key: null,
      n: 4,
      sum: 9,
      avg: 3,
      min: 1,
      max: 5,
      first: 5,
      last: 1,
      tags: 2,
      top: [rows[1], rows[3]],
      none: null,
      longest: 4,
    },
  ]);
});

it('adds a row once, however many sliding windows hold it', async () => {
  const calls = context.accumulator(0);
  const build = (rows) =>
    timed(rows, 0)
      .groupBy()
      .window(sliding('60s', '1s'))
      .agg({ n: sum(() => calls.add(1) ?? 1) });
  const [windows] = await run([[100]], build, { outputMode: 'update' });
  expect([windows.length, calls.value]).toEqual([60, 1]);
});

it('joins two sessions when a row falls between them', async () => {
  const output = await run([[10, 20, 40], [15], [60]], (rows) => counts(timed(rows, '30s'), session('5s')));
  expect(output).toEqual([[], [], [], ['10-25: 3']]);
});

it('keeps event time through every stateless operator, and chains windows', async () => {
  const build = (rows) => {
    const doubled = timed(rows, 0)
      .map(String)
      .filter((text) => text !== '2')
      .flatMap((text) => new Set([text, 'x']))
      .mapAsync(async () => 'k');
    const small = doubled
      .join(['k'], { leftKey: (key) => key, rightKey: (key) => key })
      .groupBy()
      .window(tumbling('5s'))
      .agg({ n: count() });
    return small
      .groupBy()
      .window(tumbling('10s'))
      .agg({ n: sum((row) => row.n), parts: count() })
      .map(({ n, parts }) => [n, parts]);
  };
  expect(await run([[1, 2, 5], [9], [10]], build)).toEqual([[], [], [], [[6, 2]]]);
});

it('drops duplicates within the watermark, and then forgets them', async () => {
  const output = await run([[10, 20], [11, 50], [], [51, 52]], (rows) =>
    timed(rows, '20s').dropDuplicates((seconds) => seconds % 10 === 0),
  );
  expect(output.flat()).toEqual([10, 11]);
  const forgotten = await run([[10], [100], [], [101]], (rows) => timed(rows, '5s').dropDuplicates(() => 'one key'));
  expect(forgotten.flat()).toEqual([10, 101]);
});

it('gives a row of an outer join without its match only once none can come', async () => {
  const build = (rows, input) =>
    timed(rows, 0).fullOuterJoin(timed(input([[12, 9], [15], [16], [40]]), 0), {
      leftKey: () => 1,
      rightKey: (seconds) => (seconds === 40 ? null : 1),
      after: '5s',
    });
  expect(await run([[10], [], [22], [40]], build)).toEqual([
    [[10, 12]],
    [
      [undefined, 9],
      [10, 15],
    ],
    [],
    [[undefined, 40]],
    [
      [undefined, 16],
      [22, undefined],
    ],
  ]);
});

it("keeps later windows open for as long as a join's window is, and no longer", async () => {
  const build = (rows, input) => {
    const options = { leftKey: () => 1, rightKey: () => 1, window: tumbling('10s') };
    return counts(timed(rows, 0).join(timed(input([[8], [], [9, 10], [], [10]]), 0), options), tumbling('2s'));
  };
  expect(await run([[1, 8], [], [10], [], [], [12]], build)).toEqual([[], [], [], ['0-2: 2', '8-10: 2'], [], []]);
});

it.each([
  ['eventTime', (state) => state.setTimeoutTimestamp(1000, '2s'), [[1], [3], [4], []], 3],
  ['processingTime', (state) => state.setTimeoutDuration('1500ms'), [[1], [], [], []], 2],
])('calls a group once more on its %s timeout', async (timeout, arm, batches, firesIn) => {
  const track = (key, rows, state) => {
    if (state.hasTimedOut()) return [`${key} timed out after ${state.get()}`];
    state.update(rows.length);
    if (key === 1) arm(state);
    return [];
  };
  const output = await run(batches, (rows) =>
    timed(rows, 0)
      .groupBy((seconds) => seconds)
      .flatMapGroupsWithState(track, { timeout }),
  );
  expect(output).toEqual(batches.map((_, at) => (at === firesIn ? ['1 timed out after 1'] : [])));
});

it('makes a bad record of a bad time, key or number, and never a window', async () => {
  const good = [
    { t: '1970-01-01T00:00:01Z', v: 1 },
    { t: new Date(2000), v: 2 },
  ];
  const bad = [
    { t: 'soon', v: 1 },
    { t: null, v: 1 },
    { t: 3000, v: '3' },
  ];
  const build = (rows) =>
    rows
      .withWatermark((row) => row.t, 0)
      .groupBy()
      .window(tumbling('1m'))
      .agg({ v: sum((row) => row.v) });
  await expect(run([bad], build)).rejects.toThrow('is not a time.\nIn withWatermark');
  const deadLetters = memorySink();
  const [rows] = await run([[...good, ...bad]], build, { outputMode: 'update', deadLetters });
  expect(rows).toEqual([{ key: null, window: { start: 0, end: 60_000 }, v: 3 }]);
  expect(deadLetters.records.map(({ record }) => record)).toEqual(bad);
});

describe('functions that reuse or change objects', () => {
  it('do not reach what an aggregate has kept', async () => {
    const reused = [];
    const pick = (n) => Object.assign(reused, [n]);
    const build = (rows) => rows.groupBy().agg({ min: min(pick), max: max(pick), kinds: countDistinct(pick) });
    expect(await run([[1, 2, 4, 3]], build, { outputMode: 'update' })).toEqual([
      [{ key: null, min: [1], max: [4], kinds: 4 }],
    ]);
  });

  it('may yield their state, and go on changing it', async () => {
    function* running(_key, numbers, state) {
      const total = state.getOption() ?? { sum: 0 };
      for (const n of numbers) yield Object.assign(total, { sum: total.sum + n });
      state.update(total);
    }
    const build = (rows) =>
      rows
        .groupBy()
        .flatMapGroupsWithState(running)
        .map((total) => total.sum++);
    expect(await run([[1, 2], [3]], build)).toEqual([[1, 3], [6]]);
  });

  it('may change a row that has matched several fixed ones', async () => {
    const build = (rows) =>
      rows.join([1, 2], { leftKey: () => 'k', rightKey: () => 'k' }).map(([row, n]) => row.push(n) && row.join());
    expect(await run([[[0]]], build)).toEqual([['0,1', '0,2']]);
  });

  it.each([
    ['dropDuplicates', (rows, key) => rows.dropDuplicates(key), [1, 2]],
    [
      'agg',
      (rows, key) =>
        rows
          .groupBy(key)
          .window(tumbling('1m'))
          .agg({ n: count() })
          .map(({ n }) => n),
      [2, 2],
    ],
    [
      'flatMapGroupsWithState',
      (rows, key) => rows.groupBy(key).flatMapGroupsWithState((_, all) => [all.length]),
      [2, 2],
    ],
  ])('may return one array for every key of %s', async (_, build, expected) => {
    const reused = [];
    const key = (n) => Object.assign(reused, [n]);
    const output = await run([[1, 2, 1, 2]], (rows) => build(timed(rows, 0), key), { outputMode: 'update' });
    expect(output[0]).toEqual(expected);
  });
});

it("refuses to give one aggregate's stored totals to another", async () => {
  const options = { outputMode: 'update', checkpoint: tempDir() };
  const [bytes, ms] = [sum((row) => row.bytes), sum((row) => row.ms)];
  const totals = (aggregates) => run([[{ bytes: 500, ms: 1 }]], (rows) => rows.groupBy().agg(aggregates), options);
  await totals({ bytes, ms });
  await expect(totals({ ms, bytes })).rejects.toThrow('ms: sum, bytes: sum');
});

const keys = { leftKey: (n) => n, rightKey: (n) => n };
it.each([
  ['complete', (rows) => rows, 'only an aggregate keeps one'],
  ['complete', (rows) => rows.dropDuplicates(), 'These rows come from dropDuplicates'],
  ['append', (rows) => timed(rows, 0).groupBy().agg({ n: count() }), 'without a window it is never final'],
  [
    'append',
    (rows) => counts(rows.withEventTime(Number), tumbling('1s')),
    'without a watermark its windows never close',
  ],
  ['update', (rows) => counts(timed(rows, 0), session('1s')), 'Update mode cannot work with sessions'],
  ['update', (rows) => rows.groupBy().agg({ n: count() }).dropDuplicates(), 'only with final rows'],
  ['update', (rows) => timed(rows, 0).leftOuterJoin(timed(rows, 0), { ...keys, within: 0 }), 'until it is final'],
  ['append', (rows) => timed(rows, 0).leftOuterJoin(timed(rows, 0), keys), 'takes a time bound and a watermark'],
  ['append', (rows) => rows.join(rows, { ...keys, witin: '1s' }), "Did you mean 'within'"],
  ['append', (rows) => rows.rightOuterJoin([1], keys), 'cannot work with fixed data'],
  ['append', (rows) => counts(rows, tumbling('1s')), 'needs rows with an event time'],
  ['append', (rows) => timed(timed(rows, 0), 0), 'have a watermark already'],
  [
    'append',
    (rows) => rows.groupBy().flatMapGroupsWithState(() => [], { outputMode: 'update' }),
    'the query is in append mode',
  ],
  ['append', (rows) => rows.groupBy().flatMapGroupsWithState(() => [], { timeout: 'eventTime' }), 'needs a watermark'],
  ['update', (rows) => rows.groupBy().agg({ n: count }), "'n' is not an aggregate"],
  ['update', (rows) => rows.groupBy().agg(count()), 'agg needs aggregates by name'],
  ['append', (rows) => counts(timed(rows, 0), sliding('1d', 1)), 'more than 100000 windows'],
  ['append', (rows) => counts(timed(rows, 0), tumbling('1d', { ofset: '1h' })), "Did you mean 'offset'"],
  ['append', (rows) => rows.groupBy().flatMapGroupsWithState(() => {}), 'an iterable, not undefined'],
])('refuses in %s mode: %s', async (outputMode, build, message) => {
  await expect(run([[1]], build, { outputMode })).rejects.toThrow(message);
});

it('makes the calls of mapAsync once, however many operators read their results', async () => {
  const calls = context.accumulator(0);
  const output = await run([[1, 2, 3]], (rows) => {
    const looked = rows
      .mapAsync(async (id) => {
        calls.add(1);
        return { id, answer: Math.random() };
      })
      .filter(({ id }) => id > 1);
    const byAnswer = ({ answer }) => answer;
    return looked.join(looked, { leftKey: byAnswer, rightKey: byAnswer }).map(([{ id }]) => id);
  });
  expect([output, calls.value]).toEqual([[[2, 3]], 3]);
});
