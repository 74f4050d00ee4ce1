// A job that is slower than its sender, with a shuffle, a cache and a broadcast in each batch: overload.ts <port>
import { StreamingContext } from 'millrace';
import type { Report, Sample } from '../overload.js';

const COST_MS = 0.02;
const KEYS = 10_000;
const BROADCAST_BYTES = 256 * 1024;

const ssc = new StreamingContext({ name: 'overload', batchInterval: '500ms' });
const samples: Sample[] = [];
const totals = { records: 0, sum: 0 };
let executors: [number, number][] = [];
let sawEnd = false;

ssc.socketTextStream('127.0.0.1', Number(process.argv[2])).foreachRDD(async (lines) => {
  const table = ssc.context.broadcast(new Uint8Array(BROADCAST_BYTES).fill(1));
  const numbers = lines
    .map((line) => {
      for (const until = performance.now() + COST_MS; performance.now() < until; );
      return Number.parseInt(line, 10);
    })
    .cache();
  const parts = await numbers
    .filter((n) => n >= 0)
    .map((n) => [n % KEYS, { records: table.value[n % BROADCAST_BYTES] ?? 0, sum: n }])
    .reduceByKey((a, b) => ({ records: a.records + b.records, sum: a.sum + b.sum }))
    .collect();
  for (const [, { records, sum }] of parts) {
    totals.records += records;
    totals.sum += sum;
  }
  sawEnd ||= (await numbers.filter((n) => n < 0).count()) > 0;
  executors = await ssc.context
    .parallelize([0, 1], 2)
    .map(() => [process.pid, process.memoryUsage.rss()])
    .collect();
});
ssc.addStreamingListener({
  onBatchCompleted({ processingEndTime, schedulingDelay, numRecords }) {
    const rss = { driver: process.memoryUsage.rss(), ...Object.fromEntries(executors) };
    samples.push({ atMs: processingEndTime, delayMs: schedulingDelay, records: numRecords, rss });
    if (sawEnd) void ssc.stop();
  },
});
await ssc.start();
await ssc.awaitTermination();
console.log(JSON.stringify({ samples, ...totals } satisfies Report));
