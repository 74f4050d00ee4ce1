import { checkOptionNames, type Duration, MillraceError } from '@millrace/common';
import { checkInteger, RDD, type Value } from '@millrace/dataflow';
import { DStream } from '@millrace/streaming';
import { StreamingContext } from '../streaming-context.js';
import { InstantClock } from './instant-clock.js';
import { onTestBed, type TestOptions } from './test-bed.js';

export interface RunBatchesOptions extends TestOptions {
  /** By default `1s`. */
  readonly batchInterval?: Duration | undefined;
  /** How many batches to run. By default, one for each array; any more are empty. */
  readonly batches?: number | undefined;
  /** Where the clock starts, in epoch milliseconds. By default 0, so the first batch's time is one interval. */
  readonly startTime?: number | undefined;
}

/** @internal */
export function checkRun(owner: string, batches: unknown, options: object, more: readonly string[] = []): void {
  checkOptionNames(options, owner, ['batchInterval', 'batches', 'startTime', 'checkpoint', 'context', 'conf', ...more]);
  if (Array.isArray(batches) && batches.every((batch) => Array.isArray(batch) || batch instanceof RDD)) return;
  throw new MillraceError(
    'BAD_ARGUMENT',
    `${owner} takes an array of records for each batch, such as [['a', 'b'], ['c']].`,
  );
}

/**
 * Feeds one array to each batch, through the real engine on a clock that never waits. It resolves to one array for
 * each batch that the built stream has: a window that slides by two batches has half as many.
 *
 * @example
 * await runBatches([[1], [2], [3]], (stream) => stream.window('2s')); // [[1], [1, 2], [2, 3]]
 */
export async function runBatches<T extends Value, U>(
  batches: readonly (readonly T[])[],
  build: (stream: DStream<T>, ssc: StreamingContext) => DStream<U>,
  options: RunBatchesOptions = {},
): Promise<U[][]> {
  checkRun('runBatches', batches, options);
  let left = checkInteger(options.batches ?? batches.length, 'runBatches: batches', 0);
  if (left === 0) return [];
  return onTestBed(options, async (context, checkpoint) => {
    const clock = new InstantClock(options.startTime ?? 0);
    const ssc = new StreamingContext({ context, clock, batchInterval: options.batchInterval ?? '1s' });
    if (checkpoint !== undefined) ssc.checkpoint(checkpoint);
    const input = ssc.queueStream<T>([...batches]);
    const output = build(input, ssc);
    if (!(output instanceof DStream))
      throw new MillraceError('BAD_ARGUMENT', "runBatches' function must return a DStream.");
    const results: U[][] = [];
    output.foreachRDD(async (rdd) => results.push(await rdd.collect()));
    input.foreachRDD(() => --left === 0 && ssc.stop());
    // By the next turn of the event loop, the stream has set the timer for its next batch, unless that is due already.
    const next = (): unknown => left > 0 && setImmediate(() => clock.jump());
    ssc.addStreamingListener({ onBatchCompleted: next });
    await ssc.start();
    next();
    await ssc.awaitTermination();
    return results;
  });
}
