import { setTimeout as sleep } from 'node:timers/promises';
import {
  backoffMs,
  type Deferred,
  deferred,
  formatError,
  MillraceError,
  toErrorInfo,
  unreachable,
} from '@millrace/common';
import type { DaemonContext, StorageLevel } from '@millrace/dataflow';
import { decodeValue, encodeRecords, encodeValue } from '@millrace/serde';
import { countLines, openStore } from '@millrace/storage';
import { encodeBlock, type Piece } from './block-format.js';
import { Intake } from './intake.js';
import type { Assignment, FromReceiver, Mark, ToReceiver } from './messages.js';
import { hostReceiver, type Receiver, type ReceiverHost } from './receiver.js';
import { WriteAheadLog } from './write-ahead-log.js';

export const FIRST_RESTART_DELAY_MS = 50;

type Context = DaemonContext<FromReceiver, ToReceiver>;

const explain = (message: string, cause: unknown): string =>
  cause === undefined ? message : `${message} ${formatError(cause)}`;

/** Runs one receiver on its thread: starts, restarts and stops it, and makes what it stores safe. */
class Supervisor implements ReceiverHost {
  position: unknown;
  readonly maxLineBytes: number;
  readonly #receiver: Receiver<unknown>;
  readonly #context: Context;
  readonly #assignment: Assignment;
  readonly #intake: Intake;
  readonly #level: StorageLevel;
  readonly #stopping = new AbortController();
  #log: WriteAheadLog | undefined;
  /** Ends the current run of the receiver. */
  #run = new AbortController();
  #accepting = false;
  #restartDelayMs: number | undefined;
  #failedRuns = 0;
  #blocks = 0;
  #safe: Deferred<void> | undefined;
  #farewell: FromReceiver = { kind: 'stopped', message: 'The stream is stopping.', error: undefined };

  constructor(receiver: Receiver<unknown>, context: Context, assignment: Assignment) {
    this.#receiver = receiver;
    this.#context = context;
    this.#assignment = assignment;
    this.maxLineBytes = context.host.config.get('input.maxLineLength');
    this.#level = { ...receiver.storageLevel, disk: true, ...(assignment.log && { replicas: 1 }) };
    this.#intake = new Intake((pieces, mark) => this.#writeBlock(pieces, mark), assignment.blockIntervalMs);
    this.#allow(assignment.allowed);
    hostReceiver(receiver, this);
  }

  get isStopped(): boolean {
    return this.#run.signal.aborted;
  }

  receive(message: Exclude<ToReceiver, { kind: 'start' }>): void {
    if (message.kind === 'safe') this.#safe?.resolve();
    else if (message.kind === 'allow') this.#allow(message.records);
    else if (message.kind === 'stop') this.#halt();
    else unreachable(message);
  }

  /** Resolves when the receiver has stopped for good. It rejects as soon as a block cannot be written. */
  supervise(): Promise<void> {
    return Promise.race([this.#intake.failed, this.#runUntilStopped()]);
  }

  async #runUntilStopped(): Promise<void> {
    const { log, position } = this.#assignment;
    this.position = position && (await decodeValue(position));
    this.#log = log && new WriteAheadLog(await openStore(log.location), log.prefix);
    const { signal } = this.#stopping;
    const capMs = this.#context.host.config.get('streaming.receiverRestartDelay');
    while (!signal.aborted) {
      const { returned } = await this.#runOnce();
      const delayMs = this.#restartDelayMs ?? backoffMs(++this.#failedRuns, FIRST_RESTART_DELAY_MS, capMs);
      await sleep(delayMs, undefined, { signal }).catch(() => {});
      // An `onStart` that is still going would store what the next one asks its sender for again.
      if (!signal.aborted) await Promise.race([returned, sleep(capMs)]);
    }
    await this.#log?.close();
    this.#context.send(this.#farewell);
  }

  async store(records: readonly unknown[], position: unknown): Promise<void> {
    const piece = this.#pieceOf(records);
    const mark = position === undefined ? undefined : encodeValue(position, { durable: true });
    if (piece.records > 0 || mark) await this.#intake.store(piece, mark);
  }

  async buffer(records: readonly unknown[]): Promise<void> {
    await this.#intake.buffer(this.#pieceOf(records));
  }

  async bufferLines(bytes: Uint8Array): Promise<void> {
    this.#checkAccepting();
    await this.#intake.buffer({ form: 'lines', bytes, records: countLines(bytes) });
  }

  reportError(message: string, cause: unknown): void {
    this.#context.send({ kind: 'error', message: explain(message, cause) });
  }

  restart(message: string, cause: unknown, delayMs: number | undefined): void {
    if (this.isStopped) return;
    this.reportError(message, cause);
    this.#restartDelayMs = delayMs;
    this.#run.abort();
  }

  stop(message: string, cause: unknown): void {
    if (this.#stopping.signal.aborted) return;
    this.#farewell = { kind: 'stopped', message, error: cause === undefined ? undefined : toErrorInfo(cause) };
    this.#halt();
  }

  #halt(): void {
    this.#stopping.abort();
    this.#run.abort();
    this.#allow(0);
  }

  /** During a stop, nothing that has been received may wait for an allowance. */
  #allow(records: number): void {
    this.#intake.allow(this.#stopping.signal.aborted ? Number.POSITIVE_INFINITY : records);
  }

  /** All that a run has stored is safe before the next one reads `position`. `returned` is its `onStart`. */
  async #runOnce(): Promise<{ readonly returned: Promise<void> }> {
    this.#run = new AbortController();
    const { signal } = this.#run;
    const ended = new Promise((resolve) => signal.addEventListener('abort', resolve));
    this.#accepting = true;
    this.#restartDelayMs = undefined;
    this.#context.send({ kind: 'started' });
    const returned = (async () => this.#receiver.onStart(signal))().catch((error: unknown) => {
      if (!signal.aborted) this.restart('The receiver failed.', error, undefined);
    });
    await ended;
    try {
      await this.#receiver.onStop();
    } catch (error) {
      this.reportError('onStop failed.', error);
    }
    this.#accepting = false;
    await this.#intake.flush();
    return { returned };
  }

  #checkAccepting(): void {
    if (!this.#accepting)
      throw new MillraceError('RECEIVER_NOT_RUNNING', 'The receiver has stopped, so these records were not stored.');
  }

  #pieceOf(records: readonly unknown[]): Piece {
    this.#checkAccepting();
    if (!Array.isArray(records)) {
      throw new MillraceError('BAD_ARGUMENT', 'A receiver stores an array of records.', {
        hint: 'For one, write store([record]).',
      });
    }
    return {
      form: 'records',
      bytes: encodeRecords(records, { durable: this.#log !== undefined }),
      records: records.length,
    };
  }

  async #writeBlock(pieces: Piece[], mark: Mark): Promise<void> {
    const block = encodeBlock(pieces);
    const id = `${this.#assignment.group}/${this.#blocks++}`;
    const size = { bytes: block.length, records: pieces.reduce((total, { records }) => total + records, 0) };
    const place = await this.#log?.append(block);
    const holders = await this.#context.host.putBlock(id, block, this.#level);
    this.#safe = deferred();
    this.#context.send({ kind: 'offer', block: { id, ...size, place, holders, mark } });
    await this.#safe.promise;
    if (mark) this.position = await decodeValue(mark);
    this.#failedRuns = 0;
  }
}

export function receiverDaemon(receiver: Receiver<unknown>, context: Context): Promise<void> {
  return new Promise((resolve) => {
    let supervisor: Supervisor | undefined;
    context.listen((message) => {
      if (message.kind !== 'start') return supervisor?.receive(message);
      supervisor = new Supervisor(receiver, context, message.assignment);
      resolve(supervisor.supervise());
    });
  });
}
