// The program under test: job.ts <run folder> <sender's port> <batch interval>
import { type DStream, fileSink, fileSource, StreamingContext } from 'millrace';
import { type Event, INPUTS, layout } from './events.js';
import { noteProgress } from './progress.js';
import { QUERIES } from './queries.js';
import { QueueReceiver } from './queue-receiver.js';

const [dir = '', port, batchInterval = ''] = process.argv.slice(2);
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
await ssc.start();
await ssc.awaitTermination();
