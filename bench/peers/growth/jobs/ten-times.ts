// Times the batches of one case at its usual size and at ten times that, in turn. Each run starts a new stream.
import { join } from 'node:path';
import { Context, StreamingContext } from 'millrace';
import { CASES, type CaseName, FACTOR, type Samples } from '../cases.js';
import { crowdedJoin, longSessions, manySessions, runningCounts, slidingCounts, wideJoin } from './queries.js';
import { type Steady, splitNumbers, startSteady } from './steps.js';

const [name, runs, folder] = process.argv.slice(2) as [CaseName, string, string];
const WINDOW_KEYS = 10_000;
const WINDOW_BATCHES = 32;

const context = new Context({
  conf: { 'executor.memory': '4g', 'streaming.backpressure.enabled': false, 'streaming.maxLateBatches': 1e9 },
});

type Trial = (size: number, checkpoint: string) => Promise<number>;

const ofQuery =
  (steps: number, make: (size: number) => Steady): Trial =>
  async (size, checkpoint) => {
    const query = await startSteady(context, make(size), 2, checkpoint);
    const ms = await query.run(steps);
    await query.stop();
    return ms;
  };

/** Every batch has each key once. Batches are due every millisecond, so they run back to back. */
const ofWindow =
  (inverse?: (total: number, leaving: number) => number): Trial =>
  async (length, checkpoint) => {
    const ssc = new StreamingContext({ context, batchInterval: 1 });
    const ends: number[] = [];
    ssc.checkpoint(checkpoint);
    ssc
      .stream(splitNumbers(() => Number.POSITIVE_INFINITY, WINDOW_KEYS, 2))
      .map((n): [number, number] => [n % WINDOW_KEYS, 1])
      .reduceByKeyAndWindow((a, b) => a + b, length, 1, { inverse })
      .foreachRDD(async (totals) => {
        const expected = Math.min(length, ends.length + 1);
        const right = await totals.filter(([, total]) => total === expected).count();
        if (right !== WINDOW_KEYS) throw new Error(`${right} of ${WINDOW_KEYS} totals are right.`);
        if (ends.push(performance.now()) === length + WINDOW_BATCHES) void ssc.stop();
      });
    await ssc.start();
    await ssc.awaitTermination();
    const [full = Number.NaN, last = Number.NaN] = [ends[length - 1], ends[length - 1 + WINDOW_BATCHES]];
    return (last - full) / WINDOW_BATCHES;
  };

const TRIALS: Readonly<Record<CaseName, Trial>> = {
  input: ofQuery(5, (rows) => runningCounts(10_000, rows)),
  keys: ofQuery(15, (keys) => runningCounts(keys, 20_000)),
  inverse: ofWindow((total, leaving) => total - leaving),
  merging: ofWindow(),
  sliding: ofQuery(16, slidingCounts),
  gap: ofQuery(16, longSessions),
  sessions: ofQuery(16, manySessions),
  bounds: ofQuery(16, wideJoin),
  held: ofQuery(16, crowdedJoin),
};

const [trial, { usual }] = [TRIALS[name], CASES[name]];
const samples: Samples = { usual: [], large: [] };
await trial(usual, join(folder, 'warm-up'));
for (let run = 0; run < Number(runs); run++) {
  samples.large.push(await trial(FACTOR * usual, join(folder, `large-${run}`)));
  samples.usual.push(await trial(usual, join(folder, `usual-${run}`)));
}
console.log(JSON.stringify(samples));
await context.stop();
