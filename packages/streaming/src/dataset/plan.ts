// A Dataset is a description. These are the parts that a query turns it into.
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { Lineage } from '@millrace/dataflow';
import type { OpenInput, Run } from '../loop/pipeline.js';
import type { EventTimeStats } from './event-time.js';
import type { StateOperatorProgress } from './progress.js';
import type { Tally } from './tally.js';

/**
 * `append` gives each row once, when it is final. `update` gives the rows that a batch has changed. `complete` gives
 * every row in every batch.
 */
export type OutputMode = 'append' | 'update' | 'complete';

/** What the watermark means for a node's rows. */
export interface Watermarking {
  /** The longest delay that `withWatermark` was given upstream. */
  readonly delayMs: number;
  /**
   * Their own watermark, from the query's. It is behind if a join holds rows back. Half a millisecond before a time
   * means that windows up to that time are complete, and yet a row may still come at it.
   */
  own(queryMs: number): number;
  /** The reverse: the query's watermark at which their own reaches a time. */
  needed(ownMs: number): number;
}

export interface PlanNode {
  /** The operator, as the user wrote it. */
  readonly kind: string;
  readonly parents: readonly PlanNode[];
  /** Whether its records are `[event time, row]` rather than rows. */
  readonly stamped: boolean;
  readonly watermarking: Watermarking | undefined;
  readonly role: 'stateless' | 'stateful' | 'aggregate';
  /** Says what it stores, and throws if it cannot work in this query. */
  declare(declaration: Declaration): OpenOperator;
}

export type OpenOperator = (run: Run) => Operator | Promise<Operator>;

export interface WatermarkSpec {
  readonly delayMs: number;
  readonly idleTimeoutMs: number | undefined;
}

/** One node's view of the query that is being planned. */
export interface Declaration {
  readonly mode: OutputMode;
  /** Whether a stateful operator comes after this one. */
  readonly feedsState: boolean;
  /** Whether the query ends with the input that is there at its start. */
  readonly availableNow: boolean;
  /** Each returns the part's name. */
  source(kind: string, identity: string, input: OpenInput<unknown>, name: string | undefined): string;
  state(settings: string, name: string | undefined): string;
  watermark(spec: WatermarkSpec): string;
}

/** A node, for one run. */
export interface Operator {
  /** `inputs` are the parents' records. */
  compute(inputs: readonly Lineage<unknown>[], batch: QueryBatch): Lineage<unknown> | Promise<Lineage<unknown>>;
  /** The operator has work to do, even with no input, once the watermark or the clock is past this. */
  readonly deadline?: () => { readonly clock: 'eventTime' | 'processingTime'; readonly atMs: number } | undefined;
  close?(): void;
}

/** A row that came after the watermark had closed its place. */
export interface LateRow<T = unknown> {
  readonly record: T;
  readonly eventTime: number;
  readonly watermark: number;
  /** The name of the operator that dropped it. */
  readonly operator: string;
}

/** One batch, as operators see it and report to it. */
export interface QueryBatch {
  readonly record: BatchRecord;
  input(name: string): Lineage<unknown>;
  /** Present when late rows have a sink. */
  readonly lateRows: Lineage<LateRow>[] | undefined;
  readonly stateOperators: StateOperatorProgress[];
  /** By the watermark's name. */
  readonly eventTimes: Map<string, Tally<EventTimeStats>>;
}

/** The watermarking of a node that has the rows of all these parents. It has none unless all do. */
export function sharedWatermarking(parents: readonly PlanNode[]): Watermarking | undefined {
  const all = parents.flatMap(({ watermarking }) => watermarking ?? []);
  if (all.length < parents.length) return undefined;
  return {
    delayMs: Math.max(...all.map(({ delayMs }) => delayMs)),
    own: (queryMs) => Math.min(...all.map((one) => one.own(queryMs))),
    needed: (ownMs) => Math.max(...all.map((one) => one.needed(ownMs))),
  };
}
