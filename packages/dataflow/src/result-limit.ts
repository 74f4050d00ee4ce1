import { getHeapStatistics } from 'node:v8';
import { type Config, formatSize, MIB, MillraceError } from '@millrace/common';

/** The most that one action may bring to the driver. Call it on the driver, whose heap decides the default. */
export function maxResultBytes(config: Config): number {
  const limit = config.get('driver.maxResultSize') ?? Math.min(1024 * MIB, getHeapStatistics().heap_size_limit / 2);
  return limit === 0 ? Number.POSITIVE_INFINITY : limit;
}

export function resultTooLarge(action: string, limitBytes: number): MillraceError {
  const message = `The result of ${action} is larger than driver.maxResultSize (${formatSize(limitBytes)}).`;
  return new MillraceError('RESULT_TOO_LARGE', message, {
    hint: 'Leave the records on the executors with saveAsTextFile or foreachPartition, or bring fewer with take, top or reduce. Otherwise raise driver.maxResultSize and driver.memory.',
  });
}
