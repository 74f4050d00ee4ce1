// Sinks whose output is made on the driver.
import { inspect } from 'node:util';
import { checkOptionNames } from '@millrace/common';
import { checkFunction, checkInteger, type RDD } from '@millrace/dataflow';
import type { BatchId, Sink } from '@millrace/streaming';

/**
 * Calls a function on the driver for each batch, and awaits it. After a failure it is called again with the same batch.
 *
 * @example stream.writeTo(foreachBatchSink(async (rdd, { id }) => save(id, await rdd.collect())))
 */
export function foreachBatchSink<T>(fn: (rdd: RDD<T>, batch: BatchId) => unknown): Sink<T> {
  checkFunction(fn, 'foreachBatchSink');
  return {
    kind: 'foreachBatchSink',
    open: () => ({
      async write({ rdd, id, time }) {
        await fn(rdd, { id, time });
      },
    }),
  };
}

const show = (record: unknown): string =>
  typeof record === 'string' ? record : inspect(record, { depth: 6, breakLength: Infinity, compact: true });

/**
 * Writes the first `limit` records of each batch that has any to the driver's stdout.
 *
 * @example stream.writeTo(consoleSink({ limit: 5 }))
 */
export function consoleSink<T>(options: { readonly limit?: number | undefined } = {}): Sink<T> {
  checkOptionNames(options, 'consoleSink', ['limit']);
  const limit = checkInteger(options.limit ?? 20, 'consoleSink: limit', 1, 2 ** 31);
  const print = async (rdd: RDD<T>, { id, time }: BatchId): Promise<void> => {
    const records = await rdd.take(limit + 1);
    if (records.length === 0) return;
    const lines = records.map((record, index) => (index < limit ? show(record) : '...'));
    console.log([`--- Batch ${id}, ${new Date(time).toISOString()} ---`, ...lines].join('\n'));
  };
  return { ...foreachBatchSink(print), kind: 'consoleSink' };
}

export interface MemorySink<T> extends Sink<T> {
  /** Every record so far, in the order of the batches. */
  readonly records: T[];
  /** The batches that had records. */
  readonly batches: (BatchId & { readonly records: readonly T[] })[];
  clear(): void;
}

/**
 * Keeps all output in the driver's memory, for tests. A batch that runs again replaces its earlier self.
 *
 * @example
 * const sink = memorySink<string>();
 * lines.writeTo(sink);
 */
export function memorySink<T>(): MemorySink<T> {
  const batches = new Map<string, BatchId & { readonly records: readonly T[] }>();
  return {
    kind: 'memorySink',
    open: ({ queryId, name }) => ({
      async write({ rdd, id, time }) {
        const records = await rdd.collect();
        if (records.length > 0) batches.set(`${queryId}/${name}/${id}`, { id, time, records });
      },
    }),
    get records() {
      return [...batches.values()].flatMap(({ records }) => records);
    },
    get batches() {
      return [...batches.values()];
    },
    clear: () => batches.clear(),
  };
}
