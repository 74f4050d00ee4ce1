import {
  type Clock,
  checkChoice,
  checkOptionNames,
  checkOutlastsDriver,
  createTempFolder,
  MillraceError,
  parseMasterUrl,
  systemClock,
  type TempFolder,
} from '@millrace/common';
import type { RDDContext } from '@millrace/dataflow';
import type { Driver } from '@millrace/driver';
import { absoluteLocation } from '@millrace/storage';
import type { Sink } from '../connector.js';
import { Lifecycle } from '../loop/lifecycle.js';
import { Listeners } from '../loop/listeners.js';
import { checkSink } from '../loop/sink-batch.js';
import { remindAtExit } from '../loop/unstarted.js';
import type { PlanNode } from './plan.js';
import type { StreamingQueryListener } from './progress.js';
import { QueryPipeline } from './query-pipeline.js';
import { planQuery, type QueryPlan } from './query-plan.js';
import { Reporter } from './reporter.js';
import { StreamingQuery, type WriteStreamOptions } from './streaming-query.js';
import { parseTrigger, type Trigger } from './triggers.js';

const OPTIONS = ['outputMode', 'trigger', 'checkpoint', 'name', 'lateRows', 'deadLetters'];
/** Sinks for trying a query out. What they show need not outlive the process. */
const PASSING_SINKS = ['consoleSink', 'memorySink', 'foreachBatchSink'];

/** The queries of one context. */
export interface StreamingQueryManager {
  readonly active: readonly StreamingQuery[];
  addListener(listener: StreamingQueryListener): void;
  removeListener(listener: StreamingQueryListener): void;
  /** Resolves when any of the active queries ends, and rejects if that one failed. With none, it resolves at once. */
  awaitAnyTermination(): Promise<void>;
}

/** For a query under test. */
export interface Rigging {
  readonly clock: Clock;
  readonly trigger: Trigger;
}

export class QueryManager implements StreamingQueryManager {
  readonly #context: RDDContext;
  readonly #driver: Driver;
  readonly #listeners = new Listeners<StreamingQueryListener>();
  readonly #queries = new Map<
    StreamingQuery,
    { readonly lifecycle: Lifecycle; readonly checkpointDir: string | undefined }
  >();

  #forgetReminder: (() => void) | undefined;

  constructor(context: RDDContext, driver: Driver) {
    this.#context = context;
    this.#driver = driver;
  }

  get active(): StreamingQuery[] {
    return [...this.#queries.keys()];
  }

  /** Says that the program has declared a stream, and so means to start a query. */
  expectQuery(): void {
    this.#forgetReminder ??= remindAtExit(
      'A stream was read, and no query was started. End it with await writeStream(sink).',
    );
  }

  stopExpecting(): void {
    this.#forgetReminder?.();
  }

  addListener(listener: StreamingQueryListener): void {
    this.#listeners.all.add(listener);
  }

  removeListener(listener: StreamingQueryListener): void {
    this.#listeners.all.delete(listener);
  }

  async awaitAnyTermination(): Promise<void> {
    const lifecycles = [...this.#queries.values()].map(({ lifecycle }) => lifecycle);
    const anyEnded = Promise.race(lifecycles.map(({ ended }) => ended));
    await Promise.all(lifecycles.map((lifecycle) => lifecycle.awaitTerminationOr(anyEnded)));
  }

  async start<T>(
    root: PlanNode,
    sink: Sink<T>,
    options: WriteStreamOptions,
    rigging?: Rigging,
  ): Promise<StreamingQuery> {
    this.stopExpecting();
    checkOptionNames(options, 'writeStream', OPTIONS);
    const { name, checkpoint, lateRows, deadLetters } = options;
    checkSink(sink, 'writeStream');
    if (lateRows !== undefined) checkSink(lateRows, 'lateRows');
    if (deadLetters !== undefined) checkSink(deadLetters, 'deadLetters');
    const { clock, trigger } = rigging ?? { clock: systemClock, trigger: parseTrigger(options.trigger) };
    const plan = planQuery(
      root,
      checkChoice(options.outputMode, 'outputMode', ['append', 'update', 'complete']),
      trigger,
    );
    if (checkpoint === '') throw new MillraceError('BAD_ARGUMENT', "A checkpoint needs a directory, not ''.");
    const given =
      checkpoint === undefined ? undefined : checkOutlastsDriver(absoluteLocation(checkpoint), 'The checkpoint');
    this.#checkUnused(name, given);
    const temporary = given === undefined ? this.#temporaryCheckpoint(plan, sink) : undefined;
    const checkpointDir = given ?? temporary?.path;

    const reporter = new Reporter(name, clock, this.#listeners);
    const lifecycle = new Lifecycle(async (failure) => {
      this.#queries.delete(query);
      temporary?.remove();
      reporter.terminated(failure);
    });
    const query = new StreamingQuery(lifecycle, reporter);
    this.#queries.set(query, { lifecycle, checkpointDir });
    const pipeline = new QueryPipeline(plan, trigger, { sink: sink as Sink<unknown>, lateRows }, reporter);
    await lifecycle.start({
      context: this.#context,
      driver: this.#driver,
      clock,
      checkpointDir,
      pipeline,
      deadLetters,
    });
    return query;
  }

  #checkUnused(name: string | undefined, checkpointDir: string | undefined): void {
    for (const [query, other] of this.#queries) {
      if (query.name === name) throw new MillraceError('BAD_NAME', `A query named '${name}' is active already.`);
      if (checkpointDir === undefined || other.checkpointDir !== checkpointDir) continue;
      throw new MillraceError('BAD_ARGUMENT', `Another active query has the checkpoint ${checkpointDir}.`, {
        hint: 'Give each query a directory of its own.',
      });
    }
  }

  #temporaryCheckpoint({ graph }: QueryPlan, sink: Sink<never>): TempFolder | undefined {
    const [stateful] = graph.operators;
    if (!stateful) return undefined;
    const isLocal = parseMasterUrl(this.#driver.config.get('master')).kind !== 'cluster';
    if (isLocal && PASSING_SINKS.includes(sink.kind)) return createTempFolder('checkpoint');
    throw new MillraceError(
      'NO_CHECKPOINT',
      `${stateful.kind} keeps state, so the query needs a checkpoint directory.`,
      {
        hint: 'Give writeStream the option { checkpoint: dir }.',
      },
    );
  }
}
