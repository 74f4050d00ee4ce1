// Random stream pipelines against plain arrays, whole and across a restart at another parallelism.
import { inspect, isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { Context } from 'millrace';
import { runBatches } from 'millrace/testing';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { tempDir } from './harness.js';

const KEYS = [
  1,
  '1',
  0,
  -0,
  Number.NaN,
  '__proto__',
  '🐋',
  '\ud800',
  '\udc00',
  [1, '1'],
  ['1', 1],
  { a: 1, b: 2 },
  { b: 2, a: 1 },
  null,
];
const plain = (key) => (Object.is(key, -0) ? 0 : key);
const add = (a, b) => a + b;
const subtract = (a, b) => a - b;
const sum = (values) => values.reduce(add, 0);

function groups(pairs) {
  const found = [];
  for (const [key, value] of pairs) {
    const group = found.find(([other]) => isDeepStrictEqual(other, plain(key)));
    if (group) group[1].push(value);
    else found.push([plain(key), [value]]);
  }
  return found;
}
const totals = (pairs, fold = sum) => groups(pairs).map(([key, values]) => [key, fold(values)]);
const each = (fn) => (batches) => batches.map(fn);
const windows = (batches, length, slide) =>
  batches.flatMap((_, n) => ((n + 1) % slide === 0 ? [batches.slice(Math.max(0, n + 1 - length), n + 1).flat()] : []));
const sofar = (batches) => windows(batches, batches.length, 1);

/** Each operator maps pairs of a key and a number to the same, as `[on a DStream, on arrays of batches]`. */
const OPERATORS = {
  mapValues: () => [(s) => s.mapValues((n) => n + 1), each((b) => b.map(([k, n]) => [k, n + 1]))],
  filter: () => [(s) => s.filter(([, n]) => n % 2 === 0), each((b) => b.filter(([, n]) => n % 2 === 0))],
  repartition: () => [(s) => s.repartition(3), (b) => b],
  union: () => [(s) => s.union(s.mapValues((n) => -n - 1)), each((b) => [...b, ...b.map(([k, n]) => [k, -n - 1])])],
  reduceByKey: () => [(s) => s.reduceByKey(add), each((b) => totals(b))],
  join: () => [
    (s) => s.join(s.reduceByKey(add)).mapValues(([a, b]) => a + b),
    each((b) => groups(b).flatMap(([k, values]) => values.map((n) => [k, n + sum(values)]))),
  ],
  updateStateByKey: () => [
    (s) => s.updateStateByKey((more, total = 0) => total + sum(more)),
    (b) => sofar(b).map((all) => totals(all)),
  ],
  mapWithState: () => [
    (s) => s.mapWithState((_, n, state) => state.update((state.getOption() ?? 0) + n)).stateSnapshots(),
    (b) => sofar(b).map((all) => totals(all)),
  ],
  window: (length, slide) => [
    (s) => s.window(length * s.slideDuration, slide * s.slideDuration),
    (b) => windows(b, length, slide),
  ],
  reduceByKeyAndWindow: (length, slide) => [
    (s) => s.reduceByKeyAndWindow(add, length * s.slideDuration, slide * s.slideDuration),
    (b) => windows(b, length, slide).map((all) => totals(all)),
  ],
  inverseWindow: (length, slide) => [
    (s) =>
      s.reduceByKeyAndWindow(add, length * s.slideDuration, slide * s.slideDuration, {
        inverse: subtract,
        filter: ([, n]) => n > 1,
      }),
    (b) => windows(b, length, slide).map((all) => totals(all).filter(([, n]) => n > 1)),
  ],
};

const programs = fc.record({
  steps: fc.array(
    fc.tuple(
      fc.constantFrom(...Object.keys(OPERATORS), 'inverseWindow', 'reduceByKeyAndWindow'),
      fc.integer({ min: 1, max: 7 }),
      fc.constantFrom(1, 1, 2),
    ),
    { minLength: 1, maxLength: 3 },
  ),
  batches: fc.array(fc.array(fc.tuple(fc.constantFrom(...KEYS), fc.integer({ min: -3, max: 5 })), { maxLength: 8 }), {
    minLength: 6,
    maxLength: 10,
  }),
  restartAt: fc.option(fc.integer({ min: 1, max: 5 }), { freq: 4 }),
});

const canonical = (batches) =>
  batches.map((batch) => batch.map(([key, n]) => inspect([plain(key), plain(n)], { sorted: true })).sort());

const contexts = {};
beforeAll(() => {
  const conf = { 'log.level': 'error' };
  contexts.local = new Context({ master: 'local[2]', conf: { ...conf, 'default.parallelism': 3 } });
  contexts.cluster = new Context({ master: 'local-cluster[2,1,256]', conf });
});
afterAll(() => Promise.all(Object.values(contexts).map((context) => context.stop())));

it.each([
  ['local', 'cluster', 1],
  ['cluster', 'local', 2],
])(
  'agrees with plain arrays in %s mode, and after a restart in %s mode',
  { timeout: 120_000 },
  async (first, second, seed) => {
    const agrees = async ({ steps, batches, restartAt }) => {
      const operators = steps.map(([name, length, slide]) => OPERATORS[name](length, slide));
      const build = (input) => operators.reduce((stream, [apply]) => apply(stream), input);
      const checkpoint = tempDir();
      const cut = restartAt ?? batches.length;
      const before = await runBatches(batches.slice(0, cut), build, { context: contexts[first], checkpoint });
      const after = await runBatches(batches.slice(cut), build, { context: contexts[second], checkpoint });
      expect(canonical([...before, ...after])).toEqual(
        canonical(operators.reduce((all, [, model]) => model(all), batches)),
      );
    };
    await fc.assert(fc.asyncProperty(programs, agrees), {
      seed,
      numRuns: Number(process.env.MILLRACE_TEST_RUNS ?? 15),
      endOnFailure: true,
    });
  },
);
