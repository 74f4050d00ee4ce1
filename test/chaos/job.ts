// The program under test: job.ts <run folder> <sender's port> <batch interval> [datasets]
import { type Dataset, type DStream, fileSink, fileSource, StreamingContext } from 'millrace';
import { DATASETS, withTime } from './datasets.js';
import { type Event, INPUTS, layout } from './events.js';
import { noteProgress } from './progress.js';
import { QUERIES } from './queries.js';
import { QueueReceiver } from './queue-receiver.js';

const [dir = '', port, batchInterval = '', datasets] = process.argv.slice(2);
const paths = layout(dir);

const ssc = await StreamingContext.getOrCreate(paths.checkpoint, () => {
  const ssc = new StreamingContext({ name: 'chaos', batchInterval });
  const streams = {
    receiver: ssc.stream(new QueueReceiver(Number(port))),
    files: ssc.stream(fileSource<Event>(paths.input, { format: 'jsonl' })),
  };
  for (const input of INPUTS) {
    for (const [name, query] of Object.entries(QUERIES)) {
      const rows: DStream<object> = query(streams[input], `${input}-${name}`, dir);
      rows.writeTo(fileSink(paths.output(input, name), { format: 'jsonl' }));
    }
  }
  return ssc;
});
ssc.addStreamingListener(noteProgress(paths.progress));
const events = withTime(ssc.context.readStream(fileSource<Event>(paths.input, { format: 'jsonl' })));
const queries = Object.entries(datasets ? DATASETS : {}).map(async ([name, build]) => {
  const rows: Dataset<object> = build(events);
  const sink = fileSink(paths.output('files', name), { format: 'jsonl' });
  const query = await rows.writeStream(sink, { name, trigger: batchInterval, checkpoint: paths.queryCheckpoint(name) });
  await query.awaitTermination();
});
// The first failure ends the driver, and the next one resumes them all.
await Promise.all([ssc.start().then(() => ssc.awaitTermination()), ...queries]);
