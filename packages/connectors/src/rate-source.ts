import { checkOptionNames, MillraceError } from '@millrace/common';
import { CHUNK_RECORDS, type Chunk, checkPartitions } from '@millrace/dataflow';
import type { Source } from '@millrace/streaming';

/** Keeps a batch after downtime finite when backpressure is off. It grows with the run, for long intervals. */
const MAX_BATCH_SECONDS = 60;

export interface RateRecord {
  /** When the record was due, in epoch milliseconds. */
  readonly timestamp: number;
  /** Counts from 0, without gaps, over the whole life of a checkpoint. */
  readonly value: number;
}

/** The record `firstValue` is due at `firstMs`, and the later ones follow at the rate. */
interface Schedule {
  readonly firstValue: number;
  readonly firstMs: number;
  readonly rowsPerSecond: number;
}

/** The schedule is stored, so that a replay gives the same timestamps even if the program's rate has changed. */
interface RateOffset extends Schedule {
  readonly end: number;
}

interface RateSplit extends RateOffset {
  readonly start: number;
}

const dueMs = ({ firstValue, firstMs, rowsPerSecond }: Schedule, value: number): number =>
  firstMs + Math.floor(((value - firstValue) * 1000) / rowsPerSecond);

export function* readRateSplit(split: RateSplit): Iterable<Chunk<RateRecord>> {
  for (let value = split.start; value < split.end; ) {
    const records: RateRecord[] = [];
    const first = value;
    for (; value < split.end && records.length < CHUNK_RECORDS; value++) {
      records.push({ timestamp: dueMs(split, value), value });
    }
    yield { records, origin: (index) => `offset ${first + index} of rateSource` };
  }
}

/**
 * Numbered records at a steady rate, for tests and demonstrations.
 *
 * @example ssc.stream(rateSource({ rowsPerSecond: 1000 }))
 */
export function rateSource(
  options: { readonly rowsPerSecond?: number | undefined; readonly partitions?: number | undefined } = {},
): Source<RateRecord> {
  checkOptionNames(options, 'rateSource', ['rowsPerSecond', 'partitions']);
  const { rowsPerSecond = 1 } = options;
  const partitions = checkPartitions(options.partitions, 'rateSource');
  if (!Number.isFinite(rowsPerSecond) || rowsPerSecond <= 0) {
    const message = `rateSource: rowsPerSecond must be a number above 0, not ${String(rowsPerSecond)}.`;
    throw new MillraceError('BAD_ARGUMENT', message);
  }
  const source: Source<RateRecord, RateOffset, RateSplit> = {
    kind: 'rateSource',
    read: readRateSplit,
    open({ parallelism, availableNow }) {
      const openedMs = Date.now();
      let lag = 0;
      return {
        lag: () => lag,
        async advance(last, maxRecords) {
          const start = last?.end ?? 0;
          const schedule =
            last?.rowsPerSecond === rowsPerSecond ? last : { firstValue: start, firstMs: openedMs, rowsPerSecond };
          const untilMs = availableNow ? openedMs : Date.now();
          const due = schedule.firstValue + Math.floor(((untilMs - schedule.firstMs) * rowsPerSecond) / 1000) + 1;
          const maxSeconds = Math.max(MAX_BATCH_SECONDS, (Date.now() - openedMs) / 1000);
          const records = Math.min(due - start, maxRecords, Math.ceil(maxSeconds * rowsPerSecond));
          lag = due - start - records;
          return records > 0 ? { offset: { ...schedule, end: start + records }, records } : undefined;
        },
        async splits(last, next) {
          const start = last?.end ?? 0;
          const count = Math.min(partitions ?? parallelism, next.end - start);
          const bound = (index: number): number => start + Math.floor(((next.end - start) * index) / count);
          return Array.from({ length: count }, (_, index) => ({ ...next, start: bound(index), end: bound(index + 1) }));
        },
      };
    },
  };
  return source;
}
