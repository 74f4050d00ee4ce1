import { MillraceError } from '@millrace/common';
import { type ConsumerInput, call, type Flow, type RDD } from '@millrace/dataflow';
import type { BatchId, Sink, SinkBatch, TaskContext } from '../connector.js';
import { taskContext } from './source-input.js';

async function* recordsOf<T>(flow: Flow<T>): AsyncGenerator<readonly T[]> {
  for await (const { records } of flow.chunks()) yield records;
}

export function sinkTask<T, Result>(
  write: (chunks: AsyncIterable<readonly T[]>, task: TaskContext) => Promise<Result>,
  { flow, task }: ConsumerInput<T>,
): Promise<Result> {
  return write(recordsOf(flow), taskContext(task));
}

export function sinkBatch<T>(kind: string, rdd: RDD<T>, { id, time }: BatchId): SinkBatch<T> {
  return {
    id,
    time,
    rdd,
    run: <Result>(write: (chunks: AsyncIterable<readonly T[]>, task: TaskContext) => Promise<Result>) =>
      rdd.lineage.run(kind, call(sinkTask<T, Result>, write)),
  };
}

export function checkSink<T>(sink: Sink<T>, operator: string): Sink<T> {
  if (typeof sink?.open === 'function') return sink;
  throw new MillraceError('BAD_ARGUMENT', `${operator} needs a sink, such as fileSink(dir, { format: 'jsonl' }).`);
}
