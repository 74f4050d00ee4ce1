// What a query says about itself. The fields are Spark's.
import type { EventTimeStats } from './event-time.js';

export interface StateOperatorProgress {
  readonly operatorName: string;
  /** Entries of state: one for each key, or for each key and tumbling window. */
  readonly numRowsTotal: number;
  readonly numRowsUpdated: number;
  readonly numRowsRemoved: number;
  /** With the work before the operator, which runs in the same job. */
  readonly allUpdatesTimeMs: number;
  /** An estimate. */
  readonly memoryUsedBytes: number;
  /** Input rows, exactly. */
  readonly numRowsDroppedByWatermark: number;
  readonly numShufflePartitions: number;
  readonly numStateStoreInstances: number;
}

export interface Rates {
  readonly numInputRows: number;
  /** Over the time since the query last looked for input. */
  readonly inputRowsPerSecond: number;
  readonly processedRowsPerSecond: number;
}

export interface SourceProgress extends Rates {
  readonly description: string;
  /** The source's own values, or `null` before its first input. */
  readonly startOffset: unknown;
  readonly endOffset: unknown;
}

export interface StreamingQueryProgress extends Rates {
  /** The same for every run over one checkpoint. */
  readonly id: string;
  readonly runId: string;
  readonly name: string | null;
  /** The batch's time. Like those of `eventTime`, it is ISO 8601 text. */
  readonly timestamp: string;
  readonly batchId: number;
  readonly batchDuration: number;
  readonly durationMs: {
    readonly triggerExecution: number;
    readonly latestOffset: number;
    readonly walCommit: number;
    readonly addBatch: number;
    readonly commitOffsets: number;
  };
  readonly eventTime: {
    readonly min?: string;
    readonly max?: string;
    readonly avg?: string;
    readonly watermark?: string;
  };
  readonly stateOperators: readonly StateOperatorProgress[];
  readonly sources: readonly SourceProgress[];
  /** `numOutputRows` is what the sink read, which is nothing if it had the batch already. */
  readonly sink: { readonly description: string; readonly numOutputRows: number };
  readonly numLateRows: number;
  /** Rows beyond `maxFuture`. */
  readonly numFutureRows: number;
  readonly numDeadLetters: number;
}

export interface StreamingQueryStatus {
  readonly message: string;
  readonly isDataAvailable: boolean;
  readonly isTriggerActive: boolean;
}

interface QueryIdentity {
  readonly id: string;
  readonly runId: string;
}

/** Callbacks run on the driver, and the query does not wait for a promise that one returns. */
export interface StreamingQueryListener {
  onQueryStarted?(event: QueryIdentity & { readonly name: string | null; readonly timestamp: string }): unknown;
  /** A batch has been committed. */
  onQueryProgress?(event: { readonly progress: StreamingQueryProgress }): unknown;
  /** The query has found nothing to do. While that lasts, it is told again every 10 s. */
  onQueryIdle?(event: QueryIdentity & { readonly timestamp: string }): unknown;
  onQueryTerminated?(event: QueryIdentity & { readonly exception: string | undefined }): unknown;
}

export const isoOf = (timeMs: number): string => new Date(timeMs).toISOString();

export function ratesOf(numInputRows: number, sinceMs: number, durationMs: number): Rates {
  const perSecond = (ms: number): number => (ms > 0 ? (1000 * numInputRows) / ms : 0);
  return { numInputRows, inputRowsPerSecond: perSecond(sinceMs), processedRowsPerSecond: perSecond(durationMs) };
}

export function eventTimeOf(
  all: readonly EventTimeStats[],
  watermarkMs: number | undefined,
): StreamingQueryProgress['eventTime'] {
  const watermark = watermarkMs === undefined ? {} : { watermark: isoOf(watermarkMs) };
  const fold = (field: keyof EventTimeStats, join: (a: number, b: number) => number) =>
    all.map((stats) => stats[field]).reduce((a, b) => join(a, b));
  const total = (field: keyof EventTimeStats): number => fold(field, (a, b) => a + b);
  if (!all.some(({ rows }) => rows > 0)) return watermark;
  return {
    min: isoOf(fold('min', Math.min)),
    max: isoOf(fold('max', Math.max)),
    avg: isoOf(total('sum') / total('rows')),
    ...watermark,
  };
}
