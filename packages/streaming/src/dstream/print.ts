import { inspect } from 'node:util';
import type { RDD } from '@millrace/dataflow';

const RULE = '-'.repeat(43);

/** Writes a batch's first records to stdout, in Spark's layout. */
export async function printBatch(rdd: RDD<unknown>, time: number, count: number): Promise<void> {
  const records = await rdd.take(count + 1);
  const show = (record: unknown): string =>
    typeof record === 'string'
      ? record
      : inspect(record, { depth: 6, breakLength: Number.POSITIVE_INFINITY, compact: true });
  const more = records.length > count ? ['...'] : [];
  console.log([RULE, `Time: ${time} ms`, RULE, ...records.slice(0, count).map(show), ...more, ''].join('\n'));
}
