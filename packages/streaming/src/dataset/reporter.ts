import { randomUUID } from 'node:crypto';
import { type Clock, errorMessage, required } from '@millrace/common';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { Listeners } from '../loop/listeners.js';
import type { EventTimeStats } from './event-time.js';
import {
  eventTimeOf,
  isoOf,
  type Rates,
  ratesOf,
  type SourceProgress,
  type StreamingQueryListener,
  type StreamingQueryProgress,
  type StreamingQueryStatus,
} from './progress.js';

const RECENT_BATCHES = 100;
const IDLE_EVENT_INTERVAL_MS = 10_000;

/** What a batch's run has found out. */
export interface BatchFigures extends Pick<StreamingQueryProgress, 'stateOperators' | 'sink'> {
  readonly sources: readonly (Omit<SourceProgress, keyof Rates> & { readonly rows: number })[];
  readonly eventTimes: readonly EventTimeStats[];
}

const total = (counts: readonly number[]): number => counts.reduce((a, b) => a + b, 0);
const resting = (message: string): StreamingQueryStatus => ({
  message,
  isDataAvailable: false,
  isTriggerActive: false,
});

/** Keeps one query's status and progress, and tells the listeners. It is told of each step as the step ends. */
export class Reporter {
  readonly runId: string = randomUUID();
  readonly name: string | null;
  readonly recent: StreamingQueryProgress[] = [];
  /** Empty until the checkpoint is open. */
  id = '';
  status = resting('Initializing sources');
  /** Called whenever a look for input finds nothing to do. */
  onIdle = (): void => {};
  readonly #clock: Clock;
  readonly #listeners: Listeners<StreamingQueryListener>;
  /** When the query last began to look for input, and the time before that. */
  #looks: readonly [previousMs: number, latestMs: number];
  #chosenAtMs: number;
  #runningAtMs = 0;
  #ran: { readonly atMs: number; readonly figures: BatchFigures } | undefined;
  #toldIdleAtMs = Number.NEGATIVE_INFINITY;

  constructor(name: string | undefined, clock: Clock, listeners: Listeners<StreamingQueryListener>) {
    this.name = name ?? null;
    this.#clock = clock;
    this.#listeners = listeners;
    this.#chosenAtMs = clock.now();
    this.#looks = [clock.now(), clock.now()];
  }

  started(id: string): void {
    this.id = id;
    this.#listeners.emit('onQueryStarted', {
      id,
      runId: this.runId,
      name: this.name,
      timestamp: isoOf(this.#clock.now()),
    });
  }

  idle(startedAtMs: number): void {
    this.#looks = [this.#looks[1], startedAtMs];
    this.status = resting('Waiting for data to arrive');
    this.onIdle();
    if (startedAtMs - this.#toldIdleAtMs < IDLE_EVENT_INTERVAL_MS) return;
    this.#toldIdleAtMs = startedAtMs;
    this.#listeners.emit('onQueryIdle', { id: this.id, runId: this.runId, timestamp: isoOf(startedAtMs) });
  }

  chosen(startedAtMs: number, isDataAvailable: boolean): void {
    this.#looks = [this.#looks[1], startedAtMs];
    this.#chosenAtMs = this.#clock.now();
    const message = isDataAvailable ? 'Processing new data' : 'No new data but cleaning up state';
    this.status = { message, isDataAvailable, isTriggerActive: true };
  }

  /** A replay, or the last batch of a stop, comes here without having been chosen. */
  running(): void {
    if (!this.status.isTriggerActive) this.chosen(this.#clock.now(), true);
    this.#runningAtMs = this.#clock.now();
  }

  ran(figures: BatchFigures): void {
    this.#ran = { atMs: this.#clock.now(), figures };
  }

  committed({ id: batchId, timeMs, watermarkMs }: BatchRecord, numDeadLetters: number): void {
    const { atMs: ranAtMs, figures } = required(this.#ran, 'a batch that ran');
    const { sources, eventTimes, stateOperators, sink } = figures;
    const [previousMs, startedAtMs] = this.#looks;
    const nowMs = this.#clock.now();
    const batchDuration = nowMs - startedAtMs;
    const rates = (rows: number): Rates => ratesOf(rows, startedAtMs - previousMs, batchDuration);
    const progress: StreamingQueryProgress = {
      ...{ id: this.id, runId: this.runId, name: this.name, timestamp: isoOf(timeMs), batchId, batchDuration },
      ...rates(total(sources.map(({ rows }) => rows))),
      durationMs: {
        triggerExecution: batchDuration,
        latestOffset: this.#chosenAtMs - startedAtMs,
        walCommit: this.#runningAtMs - this.#chosenAtMs,
        addBatch: ranAtMs - this.#runningAtMs,
        commitOffsets: nowMs - ranAtMs,
      },
      eventTime: eventTimeOf(eventTimes, watermarkMs),
      stateOperators,
      sources: sources.map(({ rows, ...source }) => ({ ...source, ...rates(rows) })),
      sink,
      numLateRows: total(stateOperators.map((operator) => operator.numRowsDroppedByWatermark)),
      numFutureRows: total(eventTimes.map(({ future }) => future)),
      numDeadLetters,
    };
    if (this.recent.push(progress) > RECENT_BATCHES) this.recent.shift();
    this.status = resting('Waiting for next trigger');
    this.#listeners.emit('onQueryProgress', { progress });
  }

  terminated(failure: { readonly error: unknown } | undefined): void {
    const exception = failure && errorMessage(failure.error);
    this.status = resting(failure ? `Terminated with exception: ${exception}` : 'Stopped');
    if (this.id !== '') this.#listeners.emit('onQueryTerminated', { id: this.id, runId: this.runId, exception });
  }
}
