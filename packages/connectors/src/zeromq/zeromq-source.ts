import { checkChoice, checkOptionNames, errorCode, errorMessage, loadOptional, MillraceError } from '@millrace/common';
import { checkInteger } from '@millrace/dataflow';
import { Receiver, type ReceiverOptions } from '@millrace/streaming';

export interface ZeromqSourceOptions extends ReceiverOptions {
  /** `sub`, the default, reads from PUB sockets, and `pull` from PUSH sockets. */
  readonly type?: 'sub' | 'pull' | undefined;
  /** For `sub`: what a message's first frame must start with. By default, anything. */
  readonly topics?: string | readonly string[] | undefined;
  /** Listens at the endpoint, on whichever machine runs the receiver, in place of connecting to it. */
  readonly bind?: boolean | undefined;
  /** How many messages may wait for the stream. Beyond that, PUSH blocks and PUB drops. By default 10,000. */
  readonly highWaterMark?: number | undefined;
}

interface Settings {
  readonly endpoint: string;
  readonly type: 'sub' | 'pull';
  readonly topics: readonly string[];
  readonly bind: boolean;
  readonly highWaterMark: number;
}

/** What the receiver uses of the client's sockets. */
interface Inlet {
  readonly readable: boolean;
  receive(): Promise<Buffer[]>;
}

const MESSAGES_PER_CALL = 1000;
/** A waiting `receive` can be ended only by closing the socket, which would drop what it has queued. */
const RECEIVE_TIMEOUT_MS = 100;
const KEEP_ALIVE_SECONDS = 10;

export class ZeromqReceiver extends Receiver<Buffer[]> {
  private readonly settings: Settings;
  private running: Promise<void> | undefined;

  constructor(settings: Settings, options: ReceiverOptions) {
    super(options);
    this.settings = settings;
  }

  onStart(signal: AbortSignal): Promise<void> {
    this.running = this.read(signal);
    return this.running;
  }

  override async onStop(): Promise<void> {
    await this.running?.catch(() => {});
  }

  private async read(signal: AbortSignal): Promise<void> {
    const { endpoint, type, topics, bind, highWaterMark } = this.settings;
    const zeromq = await loadOptional<typeof import('zeromq')>('zeromq', 'zeromqSource').catch((error) =>
      this.stop('Its client cannot be loaded.', error),
    );
    if (!zeromq) return;
    const options = {
      linger: 0,
      receiveHighWaterMark: highWaterMark,
      receiveTimeout: RECEIVE_TIMEOUT_MS,
      ipv6: endpoint.includes('['),
      // ZeroMQ's own heartbeats would time out while the stream holds the sender back.
      tcpKeepalive: 1,
      tcpKeepaliveIdle: KEEP_ALIVE_SECONDS,
    };
    const socket = type === 'sub' ? new zeromq.Subscriber(options) : new zeromq.Pull(options);
    try {
      if (socket instanceof zeromq.Subscriber) socket.subscribe(...topics);
      if (bind) await socket.bind(endpoint);
      else socket.connect(endpoint);
      while (!signal.aborted) await this.take(socket);
      // The sender counts what is queued as delivered. The bound is for one that never pauses.
      for (let left = 2 * highWaterMark; left > 0 && socket.readable; ) left -= await this.take(socket);
    } catch (error) {
      const message = `Cannot ${bind ? 'listen at' : 'read from'} ${endpoint}: ${errorMessage(error)}.`;
      // The receiver's last thread may still hold the address.
      if (errorCode(error) === 'EADDRINUSE') this.restart(`${message} Trying again.`);
      else this.stop(message, new MillraceError('ZEROMQ_FAILED', message));
    } finally {
      socket.close();
    }
  }

  /** Waits a little for one message, and takes with it those that are there already. Returns their number. */
  private async take(socket: Inlet): Promise<number> {
    const messages: Buffer[][] = [];
    try {
      do messages.push(await socket.receive());
      while (messages.length < MESSAGES_PER_CALL && socket.readable);
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') throw error;
    }
    if (messages.length > 0) await this.buffer(messages);
    return messages.length;
  }
}

/**
 * The messages of a ZeroMQ socket, each as the array of its frames. ZeroMQ has no acknowledgements, so those that are
 * on their way when the receiver's executor dies are lost.
 *
 * @example ssc.stream(zeromqSource('tcp://feed:5556', { topics: 'prices' })).map(([topic, body]) => String(body))
 */
export function zeromqSource(endpoint: string, options: ZeromqSourceOptions = {}): Receiver<Buffer[]> {
  if (typeof endpoint !== 'string' || !/^(tcp:\/\/.+:\d+|ipc:\/\/.+)$/.test(endpoint)) {
    const message = `zeromqSource needs an endpoint such as tcp://host:5556 or ipc:///path, not ${JSON.stringify(endpoint)}.`;
    throw new MillraceError('BAD_ARGUMENT', message);
  }
  checkOptionNames(options, 'zeromqSource', ['type', 'topics', 'bind', 'highWaterMark', 'storageLevel']);
  const type = checkChoice(options.type, 'zeromqSource: type', ['sub', 'pull']);
  const topics = [options.topics ?? ''].flat();
  if (type === 'pull' && options.topics !== undefined)
    throw new MillraceError('BAD_ARGUMENT', "zeromqSource: a 'pull' socket has no topics.");
  if (topics.length === 0 || topics.some((topic) => typeof topic !== 'string'))
    throw new MillraceError('BAD_ARGUMENT', 'zeromqSource: topics must be one or more strings.');
  const highWaterMark = checkInteger(options.highWaterMark ?? 10_000, 'zeromqSource: highWaterMark', 1, 2 ** 31 - 1);
  return new ZeromqReceiver({ endpoint, type, topics, bind: options.bind === true, highWaterMark }, options);
}
