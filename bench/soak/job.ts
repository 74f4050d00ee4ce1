// The program that soaks: job.ts <run folder> <sender's port> [leak]
import { appendFileSync } from 'node:fs';
import { count, fileSink, rateSource, type State, StreamingContext, sum, tumbling } from 'millrace';
import { QueueReceiver } from '../../test/chaos/queue-receiver.js';
import { leakMemory, leakResources } from './leaks.js';
import {
  BATCH_MS,
  type BatchNote,
  layout,
  pageOf,
  RATE,
  type Rows,
  SESSION_TIMEOUT_MS,
  type Totals,
  userOf,
  WINDOW,
} from './workload.js';

const [dir = '', port, leak] = process.argv.slice(2);
const paths = layout(dir);
const sinkFor = <Name extends keyof Rows>(name: Name) => fileSink<Rows[Name]>(paths.output(name), { format: 'jsonl' });
const add = (a: Totals, b: Totals): Totals => ({ count: a.count + b.count, sum: a.sum + b.sum });

const ssc = await StreamingContext.getOrCreate(paths.checkpoint, () => {
  const ssc = new StreamingContext({ name: 'soak', batchInterval: BATCH_MS });
  const ids = ssc.stream(new QueueReceiver(Number(port))).map(({ seq }) => seq);
  ids
    .map((id) => [userOf(id), id])
    .mapWithState(
      (user, id, state: State<Totals>) => {
        if (id === undefined) return { user, ...state.get() };
        state.update(add(state.getOption() ?? { count: 0, sum: 0 }, { count: 1, sum: id }));
        return undefined;
      },
      { name: 'sessions', timeout: SESSION_TIMEOUT_MS },
    )
    .writeTo(sinkFor('sessions'));
  ids
    .map((id) => [pageOf(id), { count: 1, sum: id }])
    .reduceByKeyAndWindow(add, WINDOW.lengthMs, WINDOW.slideMs, { name: 'pages' })
    .transform((rdd, time) => rdd.map(([page, totals]) => ({ page, time, ...totals })))
    .writeTo(sinkFor('windows'));
  if (leak) {
    ids.foreachRDD(async (rdd, { id }) => {
      await rdd.foreachPartition(leakMemory);
      leakResources(paths.checkpoint, id);
    });
  }
  return ssc;
});

ssc.addStreamingListener({
  onBatchCompleted(batch) {
    const note: BatchNote = { time: batch.batchTime, records: batch.numRecords };
    appendFileSync(paths.batches, `${JSON.stringify(note)}\n`);
    // It fills the worker's log files, which must then rotate.
    console.log(JSON.stringify(batch));
  },
});

const query = await ssc.context
  .readStream(rateSource({ rowsPerSecond: RATE.rowsPerSecond }))
  .map(({ value }) => Math.floor(value / 2))
  .withWatermark((id) => id + RATE.delay, RATE.delay)
  .dropDuplicates()
  .groupBy(pageOf)
  .window(tumbling(RATE.window))
  .agg({ count: count(), sum: sum((id) => id) })
  .map(({ key, window, count, sum }) => ({ page: key, start: window.start - RATE.delay, count, sum }))
  .writeStream(sinkFor('closed'), { name: 'closed', trigger: 2 * BATCH_MS, checkpoint: paths.queryCheckpoint });

await Promise.all([ssc.start().then(() => ssc.awaitTermination()), query.awaitTermination()]);
