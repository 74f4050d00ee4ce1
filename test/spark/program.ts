import { createHash } from 'node:crypto';
import type { OutputMode } from 'millrace';

export type Json = null | boolean | number | string | readonly Json[] | { readonly [name: string]: Json };

/**
 * A program is the text of one JavaScript expression. Node runs it on Millrace as it stands; java/Interpreter.java
 * runs its syntax tree on Spark. It sees its inputs, `context`, `ssc`, an empty folder `dir`, and the helpers `sum`,
 * `sorted`, `filesIn` and `append`. Numbers are whole, and durations are in milliseconds. A query sees its
 * inputs, whose rows are `{ t, k, v }`, and Millrace's aggregates and windows.
 */
export interface Program {
  /** It gives an RDD or an action's result, a DStream in batches of 1 s, or a Dataset. */
  readonly kind: 'rdd' | 'dstream' | 'query';
  readonly outputMode?: OutputMode;
  readonly source: string;
  /** By variable: the records of an RDD of three partitions, or the batches of a queue. */
  readonly inputs: Readonly<Record<string, readonly Json[]>>;
  readonly batches?: number;
  /** Spark does not define the order of the result, or of the records in a batch. */
  readonly anyOrder?: boolean;
  /** Set where the two do not simply give the same result. A pattern stands for an error. */
  readonly expected?: {
    readonly spark: Json | RegExp;
    readonly millrace: Json | RegExp;
    /** The heading in docs/coming-from-spark.md that says why. Only programs that fail on both sides need none. */
    readonly reason?: string;
  };
}

/**
 * A DStream's result has `[time, records]` for each batch, then what it printed, then the files in `dir`. A query's has
 * the rows of each batch.
 */
export type Outcome = { readonly result: Json } | { readonly error: string };

/** Changes whenever the program or its input does, so that a stale fixture is never compared. */
export function idOf({ kind, source, inputs, batches, outputMode }: Program): string {
  return createHash('sha256')
    .update(JSON.stringify([outputMode ?? kind, source, inputs, batches]))
    .digest('hex')
    .slice(0, 12);
}

export const titleOf = ({ source, outputMode }: Program): string =>
  (outputMode ? `${outputMode}: ` : '') + source.replace(/\s+/g, ' ');

/** Sorts what has no defined order, and nothing else. */
export function normalize({ kind, anyOrder }: Program, outcome: Outcome): Outcome {
  if (!anyOrder || 'error' in outcome) return outcome;
  const sorted = (records: Json): Json =>
    (records as Json[])
      .map((record) => JSON.stringify(record))
      .sort()
      .map((text) => JSON.parse(text));
  if (kind === 'rdd') return { result: sorted(outcome.result) };
  if (kind === 'query') return { result: (outcome.result as Json[]).map(sorted) };
  return { result: (outcome.result as [number, Json][]).map(([time, records]) => [time, sorted(records)]) };
}
