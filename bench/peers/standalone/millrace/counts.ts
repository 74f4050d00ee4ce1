// Running counts by key, in one setting after another. See ../job.ts.
import { appendFileSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Context, count, foreachBatchSink, type Source, type State, StreamingContext } from 'millrace';
import type { Commit } from '../job.js';

const [root = '', rateText, keysText, ...phases] = process.argv.slice(2);
const [rate, keys] = [Number(rateText), Number(keysText)];
const context = new Context({ name: 'counts' });
const nowMs = (): number => performance.timeOrigin + performance.now();

/** The input, and the notes on the batch that is under way. */
function openPhase(dir: string) {
  const firstPath = join(dir, 'first');
  if (!existsSync(firstPath)) writeFileSync(firstPath, String(nowMs()));
  const firstMs = Number(readFileSync(firstPath, 'utf8'));
  let batch = { startedMs: 0, start: 0, end: 0 };
  let rows: Commit['rows'] = [];
  const numbers: Source<number, number, [number, number]> = {
    kind: 'numbers',
    open: () => ({
      async advance(start = 0) {
        const end = Math.floor(((nowMs() - firstMs) * rate) / 1000);
        return end > start ? { offset: end, records: end - start } : undefined;
      },
      async splits(start = 0, end) {
        batch = { startedMs: nowMs(), start, end };
        const middle = Math.floor((start + end) / 2);
        return [
          [start, middle],
          [middle, end],
        ];
      },
    }),
    read: ([start, end]) => [{ records: Array.from({ length: end - start }, (_, index) => start + index) }],
  };
  return {
    numbers,
    output(counts: Commit['rows']): void {
      rows = counts;
    },
    committed(): void {
      const commit: Commit = { firstMs, committedMs: nowMs(), ...batch, rows };
      if (rows.length > 0) appendFileSync(join(dir, 'commits.jsonl'), `${JSON.stringify(commit)}\n`);
    },
  };
}

async function runStream(dir: string, intervalMs: number, durationMs: number): Promise<void> {
  const { numbers, output, committed } = openPhase(dir);
  const ssc = new StreamingContext({ context, batchInterval: intervalMs }).checkpoint(join(dir, 'checkpoint'));
  ssc
    .stream(numbers)
    .map((n) => [`key-${n % keys}`, 1])
    .reduceByKey((a, b) => a + b)
    .mapWithState((key, added = 0, total: State<number>) => {
      const sum = (total.getOption() ?? 0) + added;
      total.update(sum);
      return [key, sum] as const;
    })
    .foreachRDD(async (rdd) => output(await rdd.collect()));
  ssc.addStreamingListener({ onBatchCompleted: committed });
  await ssc.start();
  await ssc.awaitTerminationOrTimeout(durationMs);
  await ssc.stop();
}

async function runQuery(dir: string, intervalMs: number, durationMs: number): Promise<void> {
  const { numbers, output, committed } = openPhase(dir);
  const listener = { onQueryProgress: committed };
  context.streams.addListener(listener);
  const query = await context
    .readStream(numbers)
    .groupBy((n) => `key-${n % keys}`)
    .agg({ total: count() })
    .writeStream(
      foreachBatchSink(async (rdd) => output((await rdd.collect()).map(({ key, total }) => [key, total]))),
      { outputMode: 'update', trigger: intervalMs, checkpoint: join(dir, 'checkpoint') },
    );
  await Promise.race([query.awaitTermination(), sleep(durationMs)]);
  await query.stop();
  context.streams.removeListener(listener);
}

for (const [index, phase] of phases.entries()) {
  const [api, intervalMs, durationMs] = phase.split(':');
  await (api === 'DStream' ? runStream : runQuery)(join(root, String(index)), Number(intervalMs), Number(durationMs));
}
await context.stop();
