// Counts the requests in a web server's log by status, and ends when it has read them all.
//   millrace submit examples/access-log/statuses.ts access.log out [--strict]
// Each batch's counts go to out/statuses as CSV. Lines that cannot be parsed go to out/dead-letters, and with --strict
// so do those that are cut off.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { fileSink, fileSource, StreamingContext } from 'millrace';
import { parseLine } from './parse-line.js';

const { values, positionals } = parseArgs({ options: { strict: { type: 'boolean' } }, allowPositionals: true });
const strict = values.strict ?? false;
const [log, output] = positionals;
if (log === undefined || output === undefined) throw new Error('Usage: statuses.ts <log> <output folder> [--strict]');
if (!existsSync(log)) throw new Error(`There is no log at ${log}.`);

const ssc = new StreamingContext({ name: 'access-log', batchInterval: '200ms' });
ssc.deadLetters(fileSink(join(output, 'dead-letters'), { format: 'jsonl' }));
const counts = ssc
  // The log is finished, so a last line with no end need not wait for more.
  .stream(fileSource(log, { settleTime: 0 }))
  .filter((line) => line.trim() !== '')
  .map((line) => [parseLine(line, { strict }).status, 1])
  .reduceByKey((a, b) => a + b, { partitions: 1 });
counts.writeTo(fileSink(join(output, 'statuses'), { format: 'csv', columns: ['status', 'requests'] }));

const totals = new Map<number, number>();
counts.foreachRDD(async (rdd) => {
  for (const [status, count] of await rdd.collect()) totals.set(status, (totals.get(status) ?? 0) + count);
});

let rejected = 0;
const readToEnd = new Promise<void>((resolve) => {
  ssc.addStreamingListener({
    onBatchCompleted({ numRecords, numDeadLetters }) {
      rejected += numDeadLetters;
      if (numRecords === 0) resolve();
    },
  });
});
await ssc.start();
await Promise.race([readToEnd, ssc.awaitTermination()]);
await ssc.stop({ graceful: true });

for (const [status, count] of [...totals].sort((a, b) => b[1] - a[1] || a[0] - b[0])) console.log(`${status} ${count}`);
console.log(`dead letters: ${rejected}`);
