import {
  type Clock,
  createLogger,
  currentSubmission,
  deferred,
  errorCode,
  errorMessage,
  formatDuration,
  MillraceError,
  required,
  toErrorInfo,
  unreachable,
} from '@millrace/common';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { RDDContext } from '@millrace/dataflow';
import type { Driver } from '@millrace/driver';
import { openStore } from '@millrace/storage';
import { Checkpoint } from '../checkpoint/checkpoint.js';
import { STATE_FOLDER, StateFolder, sweepDropped } from '../checkpoint/state-folder.js';
import type { Sink } from '../connector.js';
import { BatchLoop, type Failure, type LoopEffect, type LoopEvent, type StopMode } from './batch-loop.js';
import { BatchScope } from './batch-scope.js';
import type { DeadLetter } from './dead-letters.js';
import { Inputs } from './inputs.js';
import { insideBatch, isInsideBatch } from './inside-batch.js';
import { Monitor } from './monitor.js';
import type { Pipeline, Run } from './pipeline.js';
import { SideResults } from './side-results.js';
import { announce } from './steps.js';
import { noteForTrial } from './trial.js';

const log = createLogger('streaming');

export interface QueryOptions {
  readonly context: RDDContext;
  readonly driver: Driver;
  readonly clock: Clock;
  readonly checkpointDir: string | undefined;
  readonly pipeline: Pipeline;
  /** Where failing records go. Without it, one fails its batch. */
  readonly deadLetters: Sink<DeadLetter> | undefined;
}

/** After a failure, how long a source or sink may take to close. One that hangs must not hide the failure. */
const CLOSE_TIMEOUT_MS = 3000;

const DEAD_LETTER_HINT =
  'If a bad record is the cause, deadLetters can set such records aside and go on: see docs/bad-records.md in the package.';

function batchFailed(cause: unknown, { id, attempts }: BatchRecord, hasDeadLetters: boolean): MillraceError {
  const { name, message, code, fromEngine, cause: thrown } = toErrorInfo(cause);
  const mayBeRecord = code === 'TASK_FAILED' && (thrown?.fromEngine === false || thrown?.code === 'BAD_RECORD');
  const hint = mayBeRecord && !hasDeadLetters ? DEAD_LETTER_HINT : undefined;
  const again = attempts > 1 ? `, on attempt ${attempts}` : '';
  const text = `Batch ${id} failed${again}: ${fromEngine ? '' : `${name}: `}${message}`;
  return new MillraceError(fromEngine && code ? code : 'BATCH_FAILED', text, { cause, hint });
}

/** One run of a streaming query. It carries out what the batch loop decides. */
export class Query {
  readonly #options: QueryOptions;
  readonly #run: Run;
  readonly #scope: BatchScope;
  readonly #inputs: Inputs;
  readonly #side: SideResults;
  readonly #folders: StateFolder[] = [];
  /** Committed batches whose input and caches are still held, oldest first. */
  readonly #remembered: { readonly batch: BatchRecord; readonly freeCaches: () => void }[] = [];
  readonly #ended = deferred();
  #loop: BatchLoop | undefined;
  #earlyFailure: { readonly error: unknown } | undefined;
  #releasing: Promise<void> = Promise.resolve();
  #startedAtMs = 0;
  #cancelTimer = (): void => {};
  readonly #onDriverEnded = (): void => this.#run.fail(this.#options.driver.ended.reason);
  /** What a batch broadcasts is freed with its shuffles. One that a later batch uses is sent again, and then stays. */
  readonly #onBroadcast = (group: string): void => {
    if (this.calledFromBatch) this.#scope.ownShuffle(group);
  };

  private constructor(options: QueryOptions, checkpoint: Checkpoint, parallelism: number) {
    const { context, driver, clock } = options;
    this.#options = options;
    this.#scope = new BatchScope(driver, () => this.calledFromBatch);
    this.#run = {
      ...{ context, driver, clock, checkpoint, parallelism, scope: this.#scope },
      monitor: new Monitor(driver.telemetry, options.pipeline, this.#scope.signal),
      connectorContext: (name) => ({
        ...{
          name,
          parallelism,
          queryId: checkpoint.query.id,
          epoch: checkpoint.epoch,
          firstBatchId: checkpoint.firstBatchId,
        },
        replaysFirstBatch: checkpoint.planned !== undefined,
        hasCheckpoint: checkpoint.store !== undefined,
        checkpointLocation: checkpoint.store?.location,
        maxLineBytes: driver.config.get('input.maxLineLength'),
        checkEpoch: () => checkpoint.checkEpoch(),
        queryLedger: () => checkpoint.queryLedger(),
      }),
      stateFolder: (name) => {
        const folder = new StateFolder(required(checkpoint.store, 'a checkpoint'), name, checkpoint.epoch);
        this.#folders.push(folder);
        return folder;
      },
      wake: () => this.wake(),
      fail: (error) => {
        if (this.#loop) this.#dispatch({ kind: 'failed', error });
        else this.#earlyFailure ??= { error };
      },
    };
    this.#inputs = new Inputs(this.#run);
    this.#side = new SideResults(this.#scope);
  }

  /** Resolves once the checkpoint is taken over, the sources and sinks are open, and the first batch is due. */
  static async start(options: QueryOptions, parallelism: number): Promise<Query> {
    const { driver, clock, checkpointDir, pipeline } = options;
    const { graph } = pipeline;
    const store = checkpointDir === undefined ? undefined : await openStore(checkpointDir);
    const zeroTimeMs = clock.now() - (graph.batchIntervalMs > 0 ? clock.now() % graph.batchIntervalMs : 0);
    const checkpoint = await Checkpoint.open({
      store,
      graph,
      config: driver.config,
      zeroTimeMs,
      upgrade: currentSubmission()?.upgrade,
    });
    const query = new Query(options, checkpoint, parallelism);
    try {
      await query.#open();
    } catch (error) {
      await query.#close(false);
      throw error;
    }
    return query;
  }

  /** Settles when the query has ended and closed its sources and sinks. It rejects if the query failed. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  /** Whether the caller is code that the running batch awaits. It must not await the query's end. */
  get calledFromBatch(): boolean {
    return isInsideBatch(this);
  }

  get isLooking(): boolean {
    return this.#loop?.isLooking ?? false;
  }

  catchUp(): void {
    this.#inputs.catchUp();
  }

  wake(): void {
    this.#dispatch({ kind: 'woken' });
  }

  stop(mode: StopMode): void {
    this.#dispatch({ kind: 'stopRequested', mode });
  }

  async #open(): Promise<void> {
    const { driver, pipeline } = this.#options;
    const { store, committed, planned, firstBatchId, epoch } = this.#run.checkpoint;
    const { sources, operators } = pipeline.graph;
    // While the old code may come back, so may the parts that the new one has dropped.
    if (store && !this.#run.checkpoint.isUndoable) {
      await sweepDropped(store, STATE_FOLDER, operators, firstBatchId);
      await sweepDropped(store, 'wal', sources, epoch);
    }
    await this.#side.open(this.#run, this.#options.deadLetters);
    const cadence = await pipeline.open(this.#run);
    await this.#inputs.open(pipeline.inputs, pipeline.paceMs);
    driver.ended.throwIfAborted();
    if (this.#earlyFailure) throw this.#earlyFailure.error;
    const drainTimeoutMs = driver.config.get('streaming.gracefulStopTimeout');
    const hasState = store !== undefined && operators.length > 0;
    if (planned) log.info(`Batch ${planned.id} was not committed, and runs again with the same input.`);
    else if (committed) log.info(`Resuming after batch ${committed.id}.`);
    this.#loop = new BatchLoop({ cadence, committed, planned, drainTimeoutMs, hasState });
    driver.ended.addEventListener('abort', this.#onDriverEnded);
    this.#run.context.broadcastWatchers.add(this.#onBroadcast);
    driver.hold(this.ended).catch(() => {});
    this.#run.monitor.started();
    this.#dispatch({ kind: 'started' });
  }

  #dispatch(event: LoopEvent): void {
    for (const effect of this.#loop?.handle(event, this.#options.clock.now()) ?? []) {
      this.#perform(effect).then(
        (answer) => answer && this.#dispatch(answer),
        (error: unknown) => this.#dispatch({ kind: 'failed', error }),
      );
    }
  }

  async #perform(effect: LoopEffect): Promise<LoopEvent | undefined> {
    const { checkpoint, clock } = this.#run;
    switch (effect.kind) {
      case 'chooseInputs':
        return this.#choose(effect);
      case 'logPlan':
        this.#run.monitor.working(effect.batch.id);
        noteForTrial(this.#options.pipeline, 'busy');
        announce('inputChosen', effect.batch);
        await checkpoint.logPlan(effect.batch);
        announce('planLogged', effect.batch);
        return { kind: 'planLogged' };
      case 'run':
        await this.#runBatch(effect.batch);
        announce('ran', effect.batch);
        return { kind: 'ran' };
      case 'logCommit':
        await checkpoint.logCommit(effect.batch);
        noteForTrial(this.#options.pipeline, 'committed');
        announce('commitLogged', effect.batch);
        return { kind: 'commitLogged' };
      case 'release':
        this.#releasing = this.#release(effect.batch);
        await this.#releasing;
        announce('released', effect.batch);
        return undefined;
      case 'drain':
        await this.#inputs.drain();
        return { kind: 'drained' };
      case 'setTimer':
        this.#cancelTimer();
        this.#cancelTimer = clock.after(effect.atMs - clock.now(), () => this.#dispatch({ kind: 'timerFired' }));
        return undefined;
      case 'end':
        await this.#end(effect.failure);
        return undefined;
      default:
        return unreachable(effect);
    }
  }

  async #choose({ last, timeMs, take }: Extract<LoopEffect, { kind: 'chooseInputs' }>): Promise<LoopEvent> {
    const { clock, pipeline } = this.#options;
    this.#startedAtMs = clock.now();
    this.#run.monitor.working(last ? last.id + 1 : 0);
    // A source is never asked two things at once.
    await this.#releasing;
    const inputs = await this.#inputs.choose(last, take);
    // A query that was stopped meanwhile must not be reported as running.
    this.#scope.signal.throwIfAborted();
    const verdict = pipeline.decide?.({ inputs, timeMs, last, startedAtMs: this.#startedAtMs });
    this.#run.monitor.looked((name) => this.#inputs.lagOf(name), (verdict?.kind ?? 'run') === 'run');
    if (verdict && verdict.kind !== 'run') noteForTrial(pipeline, 'idle');
    return { kind: 'inputsChosen', inputs, verdict };
  }

  async #runBatch(record: BatchRecord): Promise<void> {
    const lineages = await this.#inputs.read(record);
    const input = (name: string) => required(lineages.get(name), `input ${name}`);
    await insideBatch(this, async () => {
      await this.#options.pipeline.run({
        record,
        input,
        output: (rdd, write) => this.#side.output(record, rdd, write),
      });
      await this.#side.finish(record);
    });
  }

  async #end(failure: Failure | undefined): Promise<void> {
    await this.#close(failure === undefined);
    this.#run.monitor.ended(failure);
    if (!failure) return this.#ended.resolve();
    // A driver that was replaced may first trip over a file that its successor has removed.
    const fenced = await this.#inTime(this.#run.checkpoint.checkEpoch()).catch((error: unknown) => error);
    const error = errorCode(fenced) === 'FENCED' ? fenced : failure.error;
    this.#ended.reject(
      failure.batch ? batchFailed(error, failure.batch, this.#options.deadLetters !== undefined) : error,
    );
  }

  async #inTime(work: unknown, limitMs = CLOSE_TIMEOUT_MS): Promise<void> {
    const late = deferred();
    const cancel = this.#options.clock.after(limitMs, () =>
      late.reject(new MillraceError('CLOSE_TIMEOUT', `A step took more than ${formatDuration(limitMs)}.`)),
    );
    await Promise.race([work, late.promise]).finally(cancel);
  }

  /** The input of the last commit is kept too, in case that commit's log entry is cut off. */
  async #release(batch: BatchRecord): Promise<void> {
    const { pipeline, clock } = this.#options;
    if (batch.attempts === 1)
      this.#inputs.observe(batch, clock.now() - this.#startedAtMs, this.#startedAtMs - batch.timeMs);
    pipeline.committed(batch, this.#side.deadLetterCount);
    this.#run.monitor.committed(batch, this.#side.deadLetterCount);
    for (const folder of this.#folders) folder.committed(batch.timeMs, pipeline.rememberMs);
    const kept = this.#remembered.findIndex((old) => old.batch.timeMs >= batch.timeMs - pipeline.rememberMs);
    const forgotten = this.#remembered.splice(0, kept < 0 ? this.#remembered.length : kept);
    this.#remembered.push({ batch, freeCaches: this.#scope.endBatch() });
    for (const { freeCaches } of forgotten) freeCaches();
    const newest = forgotten.at(-1);
    await this.#inputs.committed(batch);
    if (newest) await this.#inputs.release(newest.batch);
  }

  /** Everything gets its turn to close, whatever fails. */
  async #close(inGoodOrder: boolean): Promise<void> {
    const { driver, pipeline } = this.#options;
    this.#cancelTimer();
    driver.ended.removeEventListener('abort', this.#onDriverEnded);
    this.#run.context.broadcastWatchers.delete(this.#onBroadcast);
    this.#scope.cancel(new MillraceError('QUERY_STOPPED', 'The stream has been stopped.'));
    const last = this.#remembered.at(-1)?.batch;
    const steps = [
      () => this.#releasing,
      () => (inGoodOrder && last ? this.#inputs.release(last) : undefined),
      ...this.#inputs.closers(),
      () => pipeline.close(),
      () => this.#side.close(),
      ...this.#folders.map((folder) => () => folder.close()),
      () => this.#run.checkpoint.close(),
      this.#scope.endBatch(),
      ...this.#remembered.splice(0).map(({ freeCaches }) => freeCaches),
    ];
    for (const step of steps) {
      try {
        await this.#inTime(step(), inGoodOrder ? driver.config.get('streaming.gracefulStopTimeout') : CLOSE_TIMEOUT_MS);
      } catch (error) {
        log[inGoodOrder ? 'warn' : 'debug'](`The stream did not close cleanly: ${errorMessage(error)}`);
      }
    }
  }
}
