import { createHash } from 'node:crypto';

export type Json = null | boolean | number | string | readonly Json[];

/**
 * A program is the text of one JavaScript expression. Node runs it on Millrace as it stands; java/Interpreter.java
 * runs its syntax tree on Spark. It sees its inputs, `context`, `ssc`, an empty folder `dir`, and the helpers `sum`,
 * `sorted`, `filesIn` and `append`. Numbers are whole, and durations are in milliseconds.
 */
export interface Program {
  /** An `rdd` program gives an RDD or an action's result; a `dstream` program gives a stream, in batches of 1 s. */
  readonly kind: 'rdd' | 'dstream';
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

/** A stream's result has `[time, records]` for each batch, then what it printed, then the files in `dir`. */
export type Outcome = { readonly result: Json } | { readonly error: string };

/** Changes whenever the program or its input does, so that a stale fixture is never compared. */
export function idOf({ kind, source, inputs, batches }: Program): string {
  return createHash('sha256')
    .update(JSON.stringify([kind, source, inputs, batches]))
    .digest('hex')
    .slice(0, 12);
}

export const titleOf = ({ source }: Program): string => source.replace(/\s+/g, ' ');

/** Sorts what has no defined order, and nothing else. */
export function normalize({ kind, anyOrder }: Program, outcome: Outcome): Outcome {
  if (!anyOrder || 'error' in outcome) return outcome;
  const sorted = (records: Json): Json =>
    (records as Json[])
      .map((record) => JSON.stringify(record))
      .sort()
      .map((text) => JSON.parse(text));
  if (kind === 'rdd') return { result: sorted(outcome.result) };
  return { result: (outcome.result as [number, Json][]).map(([time, records]) => [time, sorted(records)]) };
}
