// Each stateful operator and window of a DStream, a named accumulator, and a queued item in a planned batch.
import { isDeepStrictEqual } from 'node:util';
import type { Context, DStream, State } from 'millrace';
import { runBatches } from 'millrace/testing';
import { dieAt, type Step, Tally } from './common.js';
import { KEYS, PAIRS, VALUES } from './inputs.js';

const add = (a: number, b: number): number => a + b;
const inverse = (a: number, b: number): number => a - b;

function streamsOf(pairs: DStream<[string, number]>): Record<string, DStream<unknown>> {
  const numbers = pairs.map(([, n]) => n);
  const filter = ([, total]: [string, number]): boolean => total > 0;
  return {
    totals: pairs.updateStateByKey<number>((values, total = 0) => values.reduce(add, total)).checkpoint('4s'),
    visits: pairs.mapWithState(
      (key, n = 0, state: State<Tally>) => {
        if (state.isTimingOut()) return [key, state.get().total, 'gone'];
        state.update((state.getOption() ?? new Tally()).add(n));
        return [key, state.get().total];
      },
      { name: 'visits', timeout: '2s' },
    ),
    window: numbers.window('4s', '3s'),
    count: numbers.countByWindow('4s', '2s'),
    sum: numbers.reduceByWindow(add, '3s'),
    inverseSum: numbers.reduceByWindow(add, '4s', '2s', { inverse }),
    sums: pairs.reduceByKeyAndWindow(add, '6s'),
    inverseSums: pairs.reduceByKeyAndWindow(add, '3s', '1s', { inverse, filter, name: 'inverse' }),
    groups: pairs.groupByKeyAndWindow('3s'),
    keyCounts: pairs.map(([key]) => key).countByValueAndWindow('3s'),
  };
}

export async function dstreams(context: Context, dir: string, step: Step) {
  const results: Record<string, Record<number, unknown[]>> = {};
  const records = context.accumulator(0, { name: 'records' });
  let kept: [unknown, { batches: number; values: unknown }][] = [];
  const isResume = step === 'resume';
  if (!isResume) dieAt('commit-step', 'ran', 6);
  await runBatches(
    isResume ? PAIRS.slice(7) : PAIRS,
    (pairs) => {
      for (const [name, stream] of Object.entries(streamsOf(pairs))) {
        stream.foreachRDD(async (rdd, { time }) => {
          results[name] = { ...results[name], [time]: await rdd.collect() };
        });
      }
      pairs.foreachRDD((rdd) => rdd.foreach(() => records.add(1)));
      pairs
        .transform(() => context.parallelize(KEYS.map((key, at): [unknown, number] => [key, at])))
        .updateStateByKey<(typeof kept)[number][1]>(
          ([at], state) => ({ batches: (state?.batches ?? 0) + 1, values: state?.values ?? (at === 0 ? VALUES : []) }),
          { name: 'kinds' },
        )
        .checkpoint('5s')
        .foreachRDD(async (rdd) => (kept = await rdd.collect()));
      return pairs;
    },
    { context, checkpoint: `${dir}/checkpoint`, ...(isResume && { batches: 6, startTime: 7000 }) },
  );
  const stateOf = (key: unknown) => kept.filter(([other]) => isDeepStrictEqual(other, key)).map(([, state]) => state);
  const values = stateOf(KEYS[0])[0]?.values as unknown[];
  return {
    results,
    records: records.value,
    batchesByKey: KEYS.flatMap((key) => stateOf(key).map(({ batches }) => batches)),
    changedValues: VALUES.flatMap((value, at) => (isDeepStrictEqual(values[at], value) ? [] : [at])),
  };
}
