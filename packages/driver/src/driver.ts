import {
  type Config,
  createLogger,
  type Deferred,
  deferred,
  MillraceError,
  required,
  systemClock,
  unreachable,
} from '@millrace/common';
import { applyAccumulated, checkLaunchPart, type Engine, type Job, packCode } from '@millrace/dataflow';
import { decodeValue, encodeValue } from '@millrace/serde';
import { Daemons } from './daemons.js';
import { Roster } from './roster.js';
import type { SchedulerEffect, SchedulerEvent } from './scheduler/protocol.js';
import { Scheduler } from './scheduler/scheduler.js';
import { Collector } from './telemetry/collector.js';

const log = createLogger('driver');

/** How long the first job waits for the rest of the granted executors, once one has come. */
const STRAGGLER_WAIT_MS = 3000;

/** Runs jobs on whichever executors attach to its roster. It carries out what the scheduler decides. */
export class Driver implements Engine {
  readonly config: Config;
  readonly roster: Roster;
  readonly daemons: Daemons;
  readonly telemetry: Collector;
  readonly #scheduler: Scheduler;
  readonly #jobs = new Map<number, Deferred<Uint8Array[]>>();
  readonly #garbage = new FinalizationRegistry<string>((group) => this.release(group));
  readonly #assembled = deferred<number>();
  readonly #ended = new AbortController();
  #keepAlive: NodeJS.Timeout | undefined;
  #accumulating: Promise<void> = Promise.resolve();
  readonly #releasing: string[] = [];
  #holds = 0;
  #lastId = 0;
  #cancelTimer = (): void => {};

  constructor(config: Config) {
    this.config = config;
    this.roster = new Roster(config);
    this.daemons = new Daemons(this.roster);
    this.#scheduler = new Scheduler({
      maxFailures: config.get('task.maxFailures'),
      maxLosses: config.get('task.maxLosses'),
      localityWaitMs: config.get('locality.wait'),
      timeoutMs: config.get('task.timeout'),
      speculation: config.get('speculation')
        ? {
            intervalMs: config.get('speculation.interval'),
            multiplier: config.get('speculation.multiplier'),
            quantile: config.get('speculation.quantile'),
            minRuntimeMs: config.get('speculation.minTaskRuntime'),
            thresholdMs: config.get('speculation.task.duration.threshold'),
          }
        : undefined,
      pack: packCode,
      encode: (plan) => checkLaunchPart('input', encodeValue(plan)),
    });
    this.telemetry = new Collector(config, this.roster, (taskId) => this.#scheduler.attempt(taskId), this.ended);
    this.roster.on('added', (executor) => {
      log.debug(`Executor ${executor.id} attached with ${executor.cores} cores.`);
      this.#dispatch({ kind: 'executorAdded', executor });
    });
    this.roster.on('changed', () => {
      if (this.roster.cores > 0 && !this.roster.expectsMore) this.#assembled.resolve(this.roster.cores);
    });
    this.roster.once('added', () =>
      setTimeout(() => this.#assembled.resolve(this.roster.cores), STRAGGLER_WAIT_MS).unref(),
    );
    this.roster.on('lost', (executorId, reason, wasRetiring) => {
      if (wasRetiring) log.info(`Executor ${executorId} has retired.`);
      else log.warn(`Executor ${executorId} was lost: ${reason}`);
      this.#dispatch({ kind: 'executorLost', executorId, reason });
    });
    this.roster.on('message', (_, { $case, value }) => {
      if ($case === 'taskEnded') this.#dispatch({ kind: 'taskEnded', ended: value });
    });
  }

  /** Fires, with the reason, when no more jobs can run. */
  get ended(): AbortSignal {
    return this.#ended.signal;
  }

  /** Keeps the process alive until `work` settles. An idle driver lets it exit. */
  async hold<T>(work: Promise<T>): Promise<T> {
    if (this.#holds++ === 0) this.#keepAlive = setInterval(() => {}, 2 ** 30);
    try {
      return await work;
    } finally {
      if (--this.#holds === 0) clearInterval(this.#keepAlive);
    }
  }

  /** Gives the executor no more tasks, if others can take them, and resolves when the jobs that run now have ended. */
  async finishWorkOn(executorId: string): Promise<void> {
    if (this.roster.staying.length > 0) this.#dispatch({ kind: 'executorRetiring', executorId });
    await Promise.allSettled([...this.#jobs.values()].map(({ promise }) => promise));
  }

  nextId(): number {
    return ++this.#lastId;
  }

  async parallelism(): Promise<number> {
    const cores = await this.hold(this.#assembled.promise);
    return this.config.get('default.parallelism') ?? Math.max(1, cores);
  }

  async runJob<T, Result>(job: Job<T, Result>): Promise<Result[]> {
    await this.parallelism();
    this.ended.throwIfAborted();
    job.signal?.throwIfAborted();
    const jobId = this.nextId();
    const outcome = deferred<Uint8Array[]>();
    const cancel = (): void => this.#dispatch({ kind: 'jobCancelled', jobId, reason: job.signal?.reason });
    this.#jobs.set(jobId, outcome);
    job.signal?.addEventListener('abort', cancel);
    try {
      this.#dispatch({ kind: 'jobSubmitted', jobId, job: job as Job<unknown, unknown> });
      const results = await this.hold(outcome.promise);
      await this.#accumulating;
      job.badRecords?.check();
      return await Promise.all(results.map((bytes) => decodeValue<Result>(bytes)));
    } finally {
      this.#jobs.delete(jobId);
      job.signal?.removeEventListener('abort', cancel);
    }
  }

  /** Releases that come together go to the executors in one message. */
  release(group: string): void {
    if (this.#releasing.push(group) > 1) return;
    queueMicrotask(() => this.#dispatch({ kind: 'released', groups: this.#releasing.splice(0) }));
  }

  releaseWith(owner: object, group: string): void {
    this.#garbage.register(owner, group);
  }

  /** Fails the running jobs and all later ones with `reason`, and lets the executors go. */
  end(reason: Error = new MillraceError('CONTEXT_STOPPED', 'The context has been stopped.')): void {
    if (this.ended.aborted) return;
    this.#ended.abort(reason);
    this.#assembled.reject(reason);
    this.#cancelTimer();
    for (const job of this.#jobs.values()) job.reject(reason);
    this.roster.close();
  }

  #dispatch(event: SchedulerEvent): void {
    if (this.ended.aborted) return;
    const nowMs = systemClock.now();
    const effects = this.#scheduler.handle(event, nowMs);
    this.telemetry.activity.observe(event, effects, nowMs);
    for (const effect of effects) this.#perform(effect);
  }

  #perform(effect: SchedulerEffect): void {
    switch (effect.kind) {
      case 'launch':
        required(this.roster.get(effect.executorId), 'an executor').launch(effect.code, effect.tasks);
        break;
      case 'kill':
        this.roster.get(effect.executorId)?.send({ $case: 'kill', value: { id: effect.taskId } });
        break;
      case 'release':
        for (const executor of this.roster.all) {
          if ((effect.executorId ?? executor.info.id) === executor.info.id) executor.release(effect.release);
        }
        break;
      case 'accumulate':
        this.#accumulating = this.#accumulating
          .then(() => applyAccumulated(effect.code, effect.accumulated))
          .catch((cause) =>
            this.end(new MillraceError('ACCUMULATOR_FAILED', 'An accumulator could not merge.', { cause })),
          );
        break;
      case 'setAside':
        for (const record of effect.records) effect.log.add(required(effect.nodes[record.compute], 'a node'), record);
        break;
      case 'jobSucceeded':
        this.#jobs.get(effect.jobId)?.resolve(effect.results);
        break;
      case 'jobFailed':
        this.#jobs.get(effect.jobId)?.reject(effect.error);
        break;
      case 'setTimer':
        this.#cancelTimer();
        if (effect.atMs === undefined) break;
        // After user code has kept the driver busy, waiting results are read first, or their tasks would look stuck.
        this.#cancelTimer = systemClock.after(effect.atMs - systemClock.now(), () =>
          setImmediate(() => this.#dispatch({ kind: 'timerFired' })),
        );
        break;
      case 'warn':
        log.warn(effect.message);
        break;
      default:
        unreachable(effect);
    }
  }
}
