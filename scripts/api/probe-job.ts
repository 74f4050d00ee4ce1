// A job that has every metric: a source with a lag, a receiver, a watermark, state and an interval.
import { Context, count, memorySink, Receiver, rateSource, tumbling } from 'millrace';

class Silent extends Receiver<never> {
  onStart(): void {}
}

const context = new Context();
const query = await context
  .readStream(rateSource({ rowsPerSecond: 100 }))
  .union(context.readStream(new Silent()))
  .withWatermark((row) => row.timestamp, 0)
  .groupBy()
  .window(tumbling('1s'))
  .agg({ rows: count() })
  .writeStream(memorySink(), { trigger: '200ms', checkpoint: process.argv[2] });
await query.awaitTermination();
