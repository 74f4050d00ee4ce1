import {
  backoffMs,
  createLogger,
  deferred,
  errorCode,
  formatError,
  fromErrorInfo,
  MillraceError,
  unreachable,
} from '@millrace/common';
import { call, type DaemonHandle, type PackedCode, packCode } from '@millrace/dataflow';
import type { Driver } from '@millrace/driver';
import type { Assignment, FromReceiver, OfferedBlock, ToReceiver } from './messages.js';
import type { Receiver } from './receiver.js';
import { FIRST_RESTART_DELAY_MS, receiverDaemon } from './supervisor.js';

const log = createLogger('receiver');

/** What listeners are told of a receiver. */
export interface ReceiverInfo {
  /** The source's name in the checkpoint. */
  readonly name: string;
  readonly active: boolean;
  readonly executorId: string | undefined;
  readonly lastErrorMessage: string | undefined;
  readonly lastErrorTime: number | undefined;
}

export type ReceiverEvent = 'onReceiverStarted' | 'onReceiverError' | 'onReceiverStopped';

export interface ReceiverOwner {
  /** Called for each new thread, once no earlier one can be heard any more. */
  assign(): Assignment;
  /** The receiver's `onStart` is being called, on a new thread or not. */
  onRun(): void;
  onOffer(block: OfferedBlock): void;
  /** The thread is gone, and its block on offer, if any, will never be acknowledged. The next waits for the promise. */
  onGone(): Promise<void>;
  onEvent(event: ReceiverEvent, info: ReceiverInfo): void;
  fail(error: unknown): void;
}

/** Keeps one receiver running on some executor, and starts it elsewhere when its thread or executor dies. */
export class ReceiverProcess {
  readonly #driver: Driver;
  readonly #code: PackedCode;
  readonly #owner: ReceiverOwner;
  readonly #firstStart = deferred();
  readonly #stopped = deferred();
  #info: ReceiverInfo;
  #handle: DaemonHandle<ToReceiver> | undefined;
  #timer: NodeJS.Timeout | undefined;
  /** Between one thread's end and the time for the next. */
  #resting = false;
  #everStarted = false;
  #wanted = true;
  /** Its thread has been told to stop, so that it can start on another executor. */
  #moving = false;
  #crashes = 0;
  /** A failure that repeats, such as a refused connection, is logged once. */
  #lastLogged: string | undefined;

  /** Throws if the receiver cannot travel. */
  constructor(driver: Driver, name: string, receiver: Receiver<unknown>, owner: ReceiverOwner) {
    this.#driver = driver;
    this.#code = packCode(call(receiverDaemon, receiver));
    this.#owner = owner;
    this.#info = { name, active: false, executorId: undefined, lastErrorMessage: undefined, lastErrorTime: undefined };
  }

  /** Resolves once the receiver is running for the first time. */
  start(): Promise<void> {
    this.#driver.ended.throwIfAborted();
    this.#driver.roster.on('added', this.#launch).on('retiring', this.#moveFrom);
    this.#driver.ended.addEventListener('abort', this.#onDriverEnded);
    this.#launch();
    return this.#driver.hold(this.#firstStart.promise);
  }

  send(message: ToReceiver): void {
    this.#handle?.send(message);
  }

  /** Resolves when the receiver has stopped, and all that it took in is safe. */
  stop(): Promise<void> {
    this.#wanted = false;
    if (this.#handle) this.send({ kind: 'stop' });
    else this.#stopped.resolve();
    return this.#stopped.promise;
  }

  kill(): void {
    this.#wanted = false;
    clearTimeout(this.#timer);
    this.#driver.roster.off('added', this.#launch).off('retiring', this.#moveFrom);
    this.#driver.ended.removeEventListener('abort', this.#onDriverEnded);
    this.#handle?.kill();
    void this.#gone();
  }

  reportError(message: string, level: 'warn' | 'error' = 'warn'): void {
    const { name } = this.#info;
    // The log's own prefix is the name of a receiver that was given none.
    const text = name === 'receiver' ? message : `${name}: ${message}`;
    if (message !== this.#lastLogged || level === 'error') log[level](text);
    this.#lastLogged = message;
    this.#update('onReceiverError', { lastErrorMessage: message, lastErrorTime: Date.now() });
  }

  readonly #onDriverEnded = (): void => this.#firstStart.reject(this.#driver.ended.reason);

  readonly #moveFrom = (executorId: string): void => {
    if (this.#handle?.executor.id !== executorId) return;
    this.#moving = true;
    this.send({ kind: 'stop' });
  };

  /** On the executor with the fewest receivers. */
  readonly #launch = (): void => {
    const { roster, daemons } = this.#driver;
    const [executorId] = roster.staying
      .map(({ info }) => info.id)
      .sort((a, b) => daemons.countOn(a) - daemons.countOn(b));
    if (this.#handle || this.#resting || !this.#wanted || executorId === undefined) return;
    this.#handle = daemons.start<FromReceiver, ToReceiver>(executorId, this.#code, {
      onMessage: (message) => this.#receive(message),
      onEnd: (error) => this.#ended(error),
    });
    this.send({ kind: 'start', assignment: this.#owner.assign() });
  };

  #receive(message: FromReceiver): void {
    switch (message.kind) {
      case 'started':
        this.#owner.onRun();
        this.#everStarted = true;
        this.#firstStart.resolve();
        if (!this.#info.active)
          this.#update('onReceiverStarted', { active: true, executorId: this.#handle?.executor.id });
        break;
      case 'offer':
        this.#crashes = 0;
        this.#lastLogged = undefined;
        this.#owner.onOffer(message.block);
        break;
      case 'error':
        this.reportError(message.message);
        break;
      case 'stopped': {
        const summary = `The receiver ${this.#info.name} has stopped: ${message.message}`;
        if (message.error)
          this.#owner.fail(new MillraceError('RECEIVER_FAILED', summary, { cause: fromErrorInfo(message.error) }));
        else if (this.#moving) break;
        else if (this.#wanted) log.info(summary);
        this.#wanted = false;
        break;
      }
      default:
        unreachable(message);
    }
  }

  #ended(error: Error | undefined): void {
    const lost = errorCode(error) === 'EXECUTOR_LOST';
    const settled = this.#gone();
    // One death may be the machine's doing. Code that can never load must fail the start, and not hang it.
    const isLastTry = !this.#everStarted && this.#crashes + 1 >= this.#driver.config.get('task.maxFailures');
    if (error && !lost && isLastTry) {
      this.#wanted = false;
      this.#firstStart.reject(error);
    } else if (errorCode(error)?.startsWith('STORE_')) {
      // A restart cannot mend a disk, and each would take in more that it could not keep.
      this.#wanted = false;
      this.#owner.fail(error);
    } else if (error) {
      this.reportError(formatError(error));
      const capMs = this.#driver.config.get('streaming.receiverRestartDelay');
      this.#relaunchAfter(lost ? 0 : backoffMs(++this.#crashes, FIRST_RESTART_DELAY_MS, capMs), settled);
    } else if (this.#moving) {
      this.#relaunchAfter(0, settled);
    }
    this.#moving = false;
  }

  #relaunchAfter(delayMs: number, settled: Promise<void> | undefined): void {
    this.#resting = true;
    this.#timer = setTimeout(async () => {
      await settled;
      this.#resting = false;
      this.#launch();
    }, delayMs);
  }

  #gone(): Promise<void> | undefined {
    const settled = this.#handle && this.#owner.onGone();
    this.#handle = undefined;
    if (this.#info.active) this.#update('onReceiverStopped', { active: false });
    if (!this.#wanted) this.#stopped.resolve();
    return settled;
  }

  #update(event: ReceiverEvent, change: Partial<ReceiverInfo>): void {
    this.#info = { ...this.#info, ...change };
    this.#owner.onEvent(event, this.#info);
  }
}
