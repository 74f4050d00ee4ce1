// Each dies when batch 1 is in its sink and not yet committed. Only the sink's bookkeeping keeps it from repeating.
import type { Context } from 'millrace';
import { kafkaSink, kafkaSource } from 'millrace/kafka';
import { postgresSink } from 'millrace/postgres';
import { runBatches } from 'millrace/testing';
import { dieAt, type Step } from './common.js';

export async function postgres(context: Context, dir: string, step: Step, url: string): Promise<void> {
  if (step === 'crash') dieAt('commit-step', 'ran', 1);
  await runBatches(
    step === 'resume'
      ? [[5, 6]]
      : [
          [1, 2],
          [3, 4],
        ],
    (numbers) => {
      numbers.map((n) => ({ n })).writeTo(postgresSink(url, { table: 'numbers' }));
      return numbers;
    },
    { context, checkpoint: `${dir}/checkpoint`, batches: 2 },
  );
}

/** Copies three batches of up to four records. */
export async function kafka(context: Context, dir: string, step: Step, brokers: string): Promise<void> {
  if (step === 'crash') dieAt('commit-step', 'ran', 1);
  await runBatches(
    [],
    (_, ssc) => {
      const values = ssc
        .stream(kafkaSource({ brokers, topics: 'kept-in', maxRecordsPerBatch: 4 }))
        .map(({ value }) => value);
      values.writeTo(kafkaSink({ brokers, topic: 'kept-out' }));
      return values;
    },
    { context, checkpoint: `${dir}/checkpoint`, batches: 2 },
  );
}
