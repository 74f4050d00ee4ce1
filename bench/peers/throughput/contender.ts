// The contract between the throughput benchmark and each engine's job.

export type WorkloadName = 'grep' | 'word-count' | 'top-k' | 'yahoo' | 'running-counts' | 'q1' | 'q5' | 'q8';

/** A job gets this as JSON, in its last argument. */
export interface Assignment {
  readonly workload: WorkloadName;
  readonly cores: number;
  /** Holds `filesPerBatch` files for each batch. Their names, `BBB-P.txt`, and their times of change are in order. */
  readonly input: string;
  readonly filesPerBatch: number;
  readonly batches: number;
  /** This many batches at the start are not timed. */
  readonly untimed: number;
  /** For `yahoo`. The topic has `cores` partitions of equal length, and `campaigns` has lines of `ad,campaign`. */
  readonly kafka?: { brokers: string; topic: string; recordsPerBatch: number; campaigns: string };
}

/**
 * A job stays up, so that its compiled code stays warm. For each line of this JSON on its standard input, it runs
 * the whole input as a new stream, stops the stream, and prints `TIMED ` and a `Timing`. It exits when the input ends.
 */
export interface Pass {
  readonly output: string;
  readonly checkpoint: string;
}

export interface Timing {
  /** From the commit of the last untimed batch to the commit of the last batch of input. */
  readonly ms: number;
  /** How many batches' input that covers, counted from the end. An engine without batches times all of it. */
  readonly batches: number;
}

export interface Command {
  readonly file: string;
  readonly args: readonly string[];
  readonly env?: Readonly<Record<string, string>>;
}

export interface Contender {
  readonly engine: string;
  readonly variant?: string;
  readonly workloads: readonly WorkloadName[];
  /** Installs and compiles what it needs, in `scratch`. The assignment is added to the command as its last argument. */
  prepare(scratch: string): Promise<Command>;
}
