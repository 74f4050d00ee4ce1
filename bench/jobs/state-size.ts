// Fills a running count for each given number of keys, and then times small batches of the queries in turn.
import { join } from 'node:path';
import { Context, count, foreachBatchSink } from 'millrace';
import { numbers } from './numbers.js';

const [dir = '', ...rest] = process.argv.slice(2);
const [updates = 0, ...sizes] = rest.map(Number);
/** Longer than the interval between snapshots. */
const DURATION_MS = 15_000;
/** A prime that divides no size, so that each lap visits every key, far from the one before. */
const STRIDE = 1_000_003;

const context = new Context({ conf: { 'executor.memory': '4g' } });

async function start(keys: number) {
  let [available, expected] = [keys, 0];
  const sink = foreachBatchSink<{ n: number }>(async (rows) => {
    const total = await rows.map(({ n }) => n).reduce((a, b) => a + b);
    if (expected > 0 && total !== expected) throw new Error(`The counts add up to ${total}, not ${expected}.`);
  });
  const query = await context
    .readStream(numbers(() => available, 500_000))
    .groupBy((n) => `key-${(n * STRIDE) % keys}`)
    .agg({ n: count() })
    .writeStream(sink, { outputMode: 'update', checkpoint: join(dir, String(keys)) });
  await query.processAllAvailable();
  return async function timeBatch(): Promise<number> {
    expected = updates * (Math.floor(available / keys) + 1);
    available += updates;
    const startMs = performance.now();
    await query.processAllAvailable();
    const ms = performance.now() - startMs;
    const { numRowsTotal, numRowsUpdated } = query.lastProgress?.stateOperators[0] ?? {};
    if (numRowsTotal !== keys || numRowsUpdated !== updates)
      throw new Error(`A batch updated ${numRowsUpdated} of ${numRowsTotal} keys.`);
    return ms;
  };
}

const queries = [];
for (const keys of sizes) queries.push({ timeBatch: await start(keys), samples: [] as number[] });
for (const endMs = performance.now() + DURATION_MS; performance.now() < endMs; )
  for (const { timeBatch, samples } of queries) samples.push(await timeBatch());
console.log(JSON.stringify(queries.map(({ samples }) => samples)));
await context.stop();
