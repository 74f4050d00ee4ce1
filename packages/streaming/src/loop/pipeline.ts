// What the batch loop needs from a streaming API, and what it offers in return.

import type { Clock } from '@millrace/common';
import type { BatchRecord, Graph } from '@millrace/common/generated/checkpoint';
import type { Lineage, RDD, RDDContext, Scope } from '@millrace/dataflow';
import type { Driver } from '@millrace/driver';
import type { Checkpoint } from '../checkpoint/checkpoint.js';
import type { StateFolder } from '../checkpoint/state-folder.js';
import type { Advance, ConnectorContext } from '../connector.js';
import type { Cadence, Verdict } from './batch-loop.js';
import type { BatchCounts, Monitor, Outline } from './monitor.js';

/** What stays the same for one run of a query. */
export interface Run {
  readonly context: RDDContext;
  readonly driver: Driver;
  readonly clock: Clock;
  readonly checkpoint: Checkpoint;
  readonly scope: Scope;
  readonly parallelism: number;
  readonly monitor: Monitor;
  connectorContext(name: string): ConnectorContext;
  /** Where a stateful operator keeps its files. The query must have a checkpoint. */
  stateFolder(name: string): StateFolder;
  /** Says that there is new input, for a query that runs as soon as there is any. */
  wake(): void;
  /** Ends the query, for a failure outside any batch. */
  fail(error: unknown): void;
}

/** An open source or receiver, as the batch loop sees it. Offsets are opaque, and travel through the log. */
export interface Input<T, Offset = unknown> {
  advance(start: Offset | undefined, maxRecords: number): Promise<Advance<Offset> | undefined>;
  read(start: Offset | undefined, end: Offset): Lineage<T>;
  readonly committed?: ((end: Offset) => void) | undefined;
  /** See `SourcePlanner.catchUp`. */
  catchUp?(): void;
  lag?(): number | undefined;
  release(end: Offset): void | Promise<void>;
  /**
   * Stops taking data in, and resolves when `advance` can give all that was taken. An input that has nothing to lose,
   * since its data stays where it is, has no `drain` and is not asked to advance during a stop.
   */
  drain?(): Promise<void>;
  close(): void | Promise<void>;
}

export interface InputOptions<Offset = unknown> {
  readonly name: string;
  /** Where the last committed batch ended. */
  readonly committed: Offset | undefined;
  /** How long a batch should take. */
  readonly paceMs: number;
  /** The limit of the first batch. */
  readonly maxRecords: number;
}

export type OpenInput<T> = (run: Run, options: InputOptions<never>) => Promise<Input<T>>;

export interface Batch {
  readonly record: BatchRecord;
  /** The batch's input from one source. */
  input(name: string): Lineage<unknown>;
  /** Runs one output. Outputs go through here, one at a time, so that a replay finds their dead letters again. */
  output<T>(rdd: RDD<T>, write: (rdd: RDD<T>) => unknown): Promise<void>;
}

/** The input that could make the next batch. */
export interface Choice {
  readonly inputs: BatchRecord['inputs'];
  readonly timeMs: number;
  readonly last: BatchRecord | undefined;
  /** When the look for input began. */
  readonly startedAtMs: number;
}

/** The program of one query. */
export interface Pipeline {
  readonly graph: Graph;
  /** By the names in `graph.sources`. */
  readonly inputs: ReadonlyMap<string, OpenInput<unknown>>;
  /** How long a batch should take. */
  readonly paceMs: number;
  /** How long after its batch input may still be read. */
  readonly rememberMs: number;
  outline(): Outline;
  /** Opens operators and sinks. */
  open(run: Run): Promise<Cadence>;
  /** Without it, every turn is a batch. It must not skip input. */
  decide?(choice: Choice): Verdict;
  /** Updates state and writes output. Operators note in their ledgers what is to be committed. */
  run(batch: Batch): Promise<void>;
  /** Told when the batch's commit is durable. */
  committed(batch: BatchRecord, deadLetterCount: number): void;
  /** Of the batch that was committed last. Without it, the counts are those that the sources gave. */
  counts?(): BatchCounts;
  close(): Promise<void>;
}
