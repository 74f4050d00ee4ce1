import { type Duration, MillraceError, parseDuration } from '@millrace/common';
import { StorageLevel } from '@millrace/dataflow';

export interface ReceiverOptions {
  /** By default `MEMORY_AND_DISK_SER_2`. Received blocks spill to disk at any level, since nothing can remake them. */
  readonly storageLevel?: StorageLevel | undefined;
}

/** @internal What a running receiver is tied to. */
export interface ReceiverHost {
  readonly position: unknown;
  readonly isStopped: boolean;
  readonly maxLineBytes: number;
  store(records: readonly unknown[], position: unknown): Promise<void>;
  buffer(records: readonly unknown[]): Promise<void>;
  bufferLines(bytes: Uint8Array): Promise<void>;
  reportError(message: string, cause: unknown): void;
  restart(message: string, cause: unknown, delayMs: number | undefined): void;
  stop(message: string, cause: unknown): void;
}

/** Kept outside the receiver, which must be plain enough to travel. */
const hosts = new WeakMap<object, ReceiverHost>();

/** @internal */
export function hostReceiver(receiver: Receiver<unknown>, host: ReceiverHost): void {
  hosts.set(receiver, host);
}

function hostOf(receiver: object): ReceiverHost {
  const host = hosts.get(receiver);
  if (host) return host;
  throw new MillraceError('RECEIVER_NOT_RUNNING', 'This receiver is not running.', {
    hint: 'A receiver runs as a copy on an executor. Call its methods from onStart, and from what onStart sets up.',
  });
}

/**
 * Takes in records that are pushed to it. The object is copied to an executor like a closure, and runs on a thread of
 * its own, so it must open its connections in `onStart`, not in its constructor.
 *
 * @example
 * class QueueReceiver extends Receiver<string> {
 *   async onStart(signal: AbortSignal) {
 *     for await (const delivery of subscribe({ after: this.position, signal })) {
 *       await this.store(delivery.records, { position: delivery.id });
 *       delivery.acknowledge();
 *     }
 *   }
 * }
 */
export abstract class Receiver<T, Position = unknown> {
  readonly storageLevel: StorageLevel;

  /** A bare storage level is accepted too, as in Spark. */
  constructor(options: ReceiverOptions | StorageLevel = {}) {
    this.storageLevel = 'replicas' in options ? options : (options.storageLevel ?? StorageLevel.MEMORY_AND_DISK_SER_2);
  }

  /**
   * Starts receiving. It may return at once, or run until `signal` fires. If it throws or rejects, the receiver is
   * restarted.
   */
  abstract onStart(signal: AbortSignal): void | Promise<void>;

  /** Called after `signal` has fired, before a restart too. Records may be stored until it resolves. */
  onStop(): void | Promise<void> {}

  /**
   * The `position` of the last `store` that became safe, even in an earlier process. A receiver that asks its sender
   * for what follows this position takes each record exactly once.
   */
  get position(): Position | undefined {
    return hostOf(this).position as Position | undefined;
  }

  get isStopped(): boolean {
    return hostOf(this).isStopped;
  }

  /** The limit that `input.maxLineLength` sets, for a receiver that reads lines. */
  get maxLineBytes(): number {
    return hostOf(this).maxLineBytes;
  }

  /**
   * Resolves once the records are safe, and only then may the sender be acknowledged. Calls that overlap share one
   * write. It is slow to resolve while the stream is behind, which is how backpressure reaches the sender.
   */
  store(records: readonly T[], options?: { readonly position?: Position }): Promise<void> {
    return hostOf(this).store(records, options?.position);
  }

  /** For a sender that takes no acknowledgement. It resolves as soon as there is room for more, safe or not. */
  buffer(records: readonly T[]): Promise<void> {
    return hostOf(this).buffer(records);
  }

  /**
   * `buffer` for whole lines of UTF-8, each ending in a line feed. They stay bytes until a task needs them, and are not
   * copied, so the caller must not write to `bytes` again.
   */
  bufferLines(this: Receiver<string, Position>, bytes: Uint8Array): Promise<void> {
    return hostOf(this).bufferLines(bytes);
  }

  /** Tells the driver's log and listeners, and goes on. */
  reportError(message: string, cause?: unknown): void {
    hostOf(this).reportError(message, cause);
  }

  /** Calls `onStop`, waits, and calls `onStart`. By default the wait grows up to `streaming.receiverRestartDelay`. */
  restart(message: string, cause?: unknown, delay?: Duration): void {
    hostOf(this).restart(message, cause, delay === undefined ? undefined : parseDuration(delay, "A restart's delay"));
  }

  /** Stops for good. With a `cause` the stream fails, rather than run on without its input. */
  stop(message: string, cause?: unknown): void {
    hostOf(this).stop(message, cause);
  }
}
