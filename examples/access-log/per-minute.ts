// Counts the requests in a web server's log by status and by the minute in which they were made, and then ends.
//   millrace submit examples/access-log/per-minute.ts access.log [--watermark 60s] [--batch-lines 500]
// A log is not quite in order of time. The watermark says how far behind a line may be and still count.
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Context, count, type Duration, fileSource, foreachBatchSink, tumbling } from 'millrace';
import { parseLine } from './parse-line.js';

const { values, positionals } = parseArgs({
  options: { watermark: { type: 'string', default: '60s' }, 'batch-lines': { type: 'string', default: '500' } },
  allowPositionals: true,
});
const [log] = positionals;
if (log === undefined) throw new Error('Usage: per-minute.ts <log> [--watermark 60s] [--batch-lines 500]');
if (!existsSync(log)) throw new Error(`There is no log at ${log}.`);

const context = new Context({ name: 'requests-per-minute' });
const seen = { lines: 0, batches: 0, late: 0, bad: 0 };
context.streams.addListener({
  onQueryProgress({ progress }) {
    seen.lines += progress.numInputRows;
    seen.batches += Math.min(1, progress.numInputRows);
    seen.late += progress.numLateRows;
    seen.bad += progress.numDeadLetters;
  },
});

/** By minute and status. */
const table = new Map<string, number>();
const query = await context
  // The watermark moves between batches, so small ones treat a finished log like one that is being written.
  .readStream(fileSource(log, { maxRecordsPerBatch: Number(values['batch-lines']) }))
  .filter((line) => line.trim() !== '')
  .map((line) => parseLine(line))
  .withWatermark((request) => request.time, values.watermark as Duration)
  .groupBy((request) => request.status)
  .window(tumbling('1m'))
  .agg({ requests: count() })
  .writeStream(
    foreachBatchSink(async (rows) => {
      for (const { key: status, window, requests } of await rows.collect())
        table.set(`${new Date(window.start).toISOString().slice(0, 16)}Z ${status}`, requests);
    }),
    {
      // Append mode would hold the last minutes back, since no later line comes to close them.
      outputMode: 'update',
      trigger: 'availableNow',
      deadLetters: foreachBatchSink(async (letters) => {
        for (const { origin } of await letters.collect()) console.error(`${origin} is not a request.`);
      }),
    },
  );
await query.awaitTermination();
await context.stop();

for (const row of [...table.keys()].sort()) console.log(`${row} ${table.get(row)}`);
console.log(`${seen.lines} lines in ${seen.batches} batches: ${seen.late} too late, ${seen.bad} not understood`);
