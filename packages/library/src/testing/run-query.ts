import { MillraceError } from '@millrace/common';
import { foreachBatchSink } from '@millrace/connectors';
import { checkInteger, type Value } from '@millrace/dataflow';
import { Dataset, inputNode, parseBatchInterval, queueInput, type WriteStreamOptions } from '@millrace/streaming';
import { InstantClock } from './instant-clock.js';
import { checkRun, type RunBatchesOptions } from './run-batches.js';
import { onTestBed } from './test-bed.js';

export interface RunQueryOptions
  extends RunBatchesOptions,
    Pick<WriteStreamOptions, 'outputMode' | 'lateRows' | 'deadLetters'> {}

/** Makes another input, for a union or a join. */
export type MakeInput = <R extends Value>(batches: readonly (readonly R[])[]) => Dataset<R>;

/**
 * Feeds one array to each batch, through the real engine on a clock that never waits, and resolves to one array for
 * each batch. If the last one moves the watermark, one more follows with no input, to close windows.
 *
 * @example
 * await runQuery([['a'], ['a', 'b']], (words) => words.groupBy((word) => word).agg({ n: count() }), { outputMode: 'update' });
 */
export async function runQuery<T extends Value, U>(
  batches: readonly (readonly T[])[],
  build: (rows: Dataset<T>, input: MakeInput) => Dataset<U>,
  options: RunQueryOptions = {},
): Promise<U[][]> {
  checkRun('runQuery', batches, options, ['outputMode', 'lateRows', 'deadLetters']);
  const { outputMode, lateRows, deadLetters } = options;
  const length = checkInteger(options.batches ?? batches.length, 'runQuery: batches', 0);
  const intervalMs = parseBatchInterval(options.batchInterval ?? '1s');
  return onTestBed(options, async ({ queries }, checkpoint) => {
    const input: MakeInput = (items) =>
      new Dataset(
        queries,
        inputNode('queueStream', '', undefined, () => queueInput([...items], {})),
      );
    const output = build(input(Array.from({ length }, (_, at) => batches[at] ?? [])), input);
    if (!(output instanceof Dataset))
      throw new MillraceError('BAD_ARGUMENT', "runQuery's function must return a Dataset.");
    const results: U[][] = [];
    const sink = foreachBatchSink<U>(async (rdd) => results.push(await rdd.collect()));
    const clock = new InstantClock((options.startTime ?? 0) + intervalMs);
    // By the next turn of the event loop, the query has set the timer for its next batch.
    const onQueryProgress = ({ progress }: { progress: { runId: string } }): unknown =>
      progress.runId === query.runId && setImmediate(() => clock.jump());
    const stepper = { onQueryProgress };
    const rigging = { clock, trigger: { intervalMs, paceMs: intervalMs, availableNow: true } };
    const query = await queries.start(output.node, sink, { outputMode, lateRows, deadLetters, checkpoint }, rigging);
    queries.addListener(stepper);
    await query.awaitTermination().finally(() => queries.removeListener(stepper));
    return results;
  });
}
