import { setMaxListeners } from 'node:events';
import { checkOptionNames, type Deferred, deferred } from '@millrace/common';
import type { Lineage } from '../lineage.js';
import { call, type KernelInput } from '../node.js';
import { isRecordsFault } from '../task/bad-records.js';
import { type Chunk, Flow, operatorFailed } from '../task/flow.js';
import { checkFunction, checkInteger } from './arguments.js';
import { narrowNode, onlyInput } from './narrow.js';

const NAME = 'mapAsync';
const DEFAULT_CONCURRENCY = 16;
const MAX_CONCURRENCY = 65_536;
/** Results leave in runs of at most this many. */
const RUN_RECORDS = 256;
/** How far calls may get ahead of the oldest unfinished one: this many records, and four for each concurrent call. */
const LEAD_RECORDS = 1024;

/** `signal` fires when the result is no longer wanted: another call has failed, or the task was killed. */
export type AsyncMapper<T, U> = (record: T, call: { readonly signal: AbortSignal }) => U | PromiseLike<U>;

export interface MapAsyncOptions {
  /** The most calls that one task has in flight. By default 16. */
  readonly concurrency?: number | undefined;
}

interface Params<T, U> {
  readonly fn: AsyncMapper<T, U>;
  readonly concurrency: number;
}

/** Neighbouring records of one chunk. */
interface Run<T, U> {
  readonly chunk: Chunk<T>;
  readonly start: number;
  /** How many records of the partition come before it. */
  readonly position: number;
  /** A record that was set aside leaves a hole. */
  readonly results: U[];
  holes: number;
  unfinished: number;
}

/** The calls of one task. A feeder starts them, across the edges of chunks, and a reader takes the results in order. */
class CallWindow<T, U> {
  readonly #params: Params<T, U>;
  readonly #input: KernelInput;
  readonly #abort = new AbortController();
  readonly #call = Object.freeze({ signal: this.#abort.signal });
  readonly #runs: Run<T, U>[] = [];
  #inFlight = 0;
  #held = 0;
  #inputEnded = false;
  #wakeFeeder: Deferred<void> | undefined;
  #wakeReader: Deferred<void> | undefined;

  constructor(params: Params<T, U>, input: KernelInput) {
    this.#params = params;
    this.#input = input;
    setMaxListeners(0, this.#abort.signal);
  }

  async *results(): AsyncGenerator<Chunk<U>> {
    const { signal } = this.#input.task;
    const onKill = (): void => this.#stop(signal.reason);
    signal.throwIfAborted();
    signal.addEventListener('abort', onKill);
    const feeding = this.#feed().catch((error: unknown) => this.#stop(error));
    try {
      for (;;) {
        this.#abort.signal.throwIfAborted();
        const run = this.#runs[0];
        if (run?.unfinished === 0) yield this.#take(run);
        else if (!run && this.#inputEnded) return;
        else {
          this.#wakeReader = deferred();
          await this.#wakeReader.promise;
        }
      }
    } finally {
      signal.removeEventListener('abort', onKill);
      if (!this.#inputEnded || this.#inFlight > 0) this.#stop(undefined);
      await feeding;
    }
  }

  #take(run: Run<T, U>): Chunk<U> {
    const { chunk, start, results } = run;
    const { origin } = chunk;
    this.#runs.shift();
    this.#held -= results.length;
    this.#wakeFeeder?.resolve();
    if (run.holes === 0) return { records: results, origin: origin && ((index) => origin(start + index)) };
    const kept = results.flatMap((_, at) => [start + at]);
    return { records: results.filter(() => true), origin: origin && ((index) => origin(kept[index] as number)) };
  }

  async #feed(): Promise<void> {
    const { concurrency } = this.#params;
    const { signal } = this.#abort;
    const wait = (): Promise<void> => {
      this.#wakeFeeder = deferred();
      return this.#wakeFeeder.promise;
    };
    let position = 0;
    for await (const chunk of onlyInput<T>(this.#input).tracedChunks()) {
      for (let start = 0; start < chunk.records.length; start += RUN_RECORDS) {
        while (this.#held >= LEAD_RECORDS + 4 * concurrency && !signal.aborted) await wait();
        const length = Math.min(RUN_RECORDS, chunk.records.length - start);
        const run = { chunk, start, position, results: new Array<U>(length), holes: 0, unfinished: length };
        position += length;
        this.#runs.push(run);
        this.#held += length;
        for (let at = 0; at < length; at++) {
          while (this.#inFlight >= concurrency && !signal.aborted) await wait();
          if (signal.aborted) return;
          this.#map(run, at).catch((error: unknown) => this.#stop(error));
        }
      }
    }
    this.#inputEnded = true;
    this.#wakeReader?.resolve();
  }

  async #map(run: Run<T, U>, at: number): Promise<void> {
    const { fn } = this.#params;
    const index = run.start + at;
    const record = run.chunk.records[index] as T;
    this.#inFlight++;
    try {
      run.results[at] = await fn(record, this.#call);
    } catch (error) {
      if (this.#abort.signal.aborted) return;
      const { badRecords } = this.#input;
      const origin = () => run.chunk.origin?.(index);
      if (!badRecords || !isRecordsFault(error)) throw operatorFailed(error, NAME, await origin());
      badRecords.add({ operator: NAME, record, error, position: run.position + at, origin });
      run.holes++;
    }
    this.#inFlight--;
    this.#wakeFeeder?.resolve();
    if (--run.unfinished === 0) this.#wakeReader?.resolve();
  }

  /** The first reason stands. */
  #stop(reason: unknown): void {
    this.#abort.abort(reason);
    this.#wakeFeeder?.resolve();
    this.#wakeReader?.resolve();
  }
}

export function mapAsyncKernel<T, U>(params: Params<T, U>, input: KernelInput): Flow<U> {
  return Flow.of(input.task, () => new CallWindow(params, input).results());
}

/** Throws for arguments that cannot work. A stream calls it as it is declared, before there is any batch. */
export function checkMapAsync<T, U>(fn: AsyncMapper<T, U>, options: MapAsyncOptions | undefined): Params<T, U> {
  if (typeof options !== 'number') checkOptionNames(options, NAME, ['concurrency']);
  const concurrency = typeof options === 'number' ? options : (options?.concurrency ?? DEFAULT_CONCURRENCY);
  return {
    fn: checkFunction(fn, NAME),
    concurrency: checkInteger(concurrency, `${NAME}: concurrency`, 1, MAX_CONCURRENCY),
  };
}

export function mapAsync<T, U>(parent: Lineage<T>, fn: AsyncMapper<T, U>, options?: MapAsyncOptions): Lineage<U> {
  const compute = call(mapAsyncKernel<T, U>, checkMapAsync(fn, options));
  return parent.derive((node) => narrowNode(node, NAME, compute, false));
}
