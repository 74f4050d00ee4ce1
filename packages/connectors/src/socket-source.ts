import { connect, type Socket } from 'node:net';
import { checkOptionNames, errorCode, errorMessage, MillraceError } from '@millrace/common';
import { LineBuffer } from '@millrace/storage';
import { Receiver, type ReceiverOptions } from '@millrace/streaming';

/** During a stop, how long the sender has to finish what it has sent and hang up. */
const LINGER_MS = 500;
const KEEP_ALIVE_MS = 10_000;

export class SocketReceiver extends Receiver<string> {
  private readonly host: string;
  private readonly port: number;
  private connection: { readonly socket: Socket; readonly read: Promise<void> } | undefined;

  constructor(host: string, port: number, options: ReceiverOptions | undefined) {
    super(options);
    this.host = host;
    this.port = port;
  }

  onStart(): void {
    const socket = connect({ host: this.host, port: this.port, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_MS });
    this.connection = { socket, read: this.readLines(socket) };
  }

  /** Bytes that the system has accepted count as received by the sender, so they are read before the socket closes. */
  override async onStop(): Promise<void> {
    if (!this.connection) return;
    const { socket, read } = this.connection;
    const cut = setTimeout(() => socket.destroy(), socket.connecting ? 0 : LINGER_MS);
    socket.end();
    await read;
    clearTimeout(cut);
  }

  private async readLines(socket: Socket): Promise<void> {
    const source = `${this.host}:${this.port}`;
    const onRefused = (error: Error): void => this.reportError('A line was left out.', error);
    const lines = new LineBuffer({ maxLineBytes: this.maxLineBytes, source, onRefused });
    try {
      // While a call waits for room, the socket is not read, and TCP holds the sender back.
      for await (const packet of socket) {
        const whole = lines.push(packet);
        if (whole) await this.bufferLines(whole);
      }
      // Only a sender that hung up in good order has finished its last line.
      const last = lines.end();
      if (last) await this.bufferLines(last);
      this.restart(`${source} closed the connection. Connecting again.`);
    } catch (error) {
      const reason =
        errorCode(error) === 'ECONNREFUSED' ? 'nothing is listening there' : errorMessage(error) || errorCode(error);
      this.restart(`Cannot read from ${source}: ${reason}. Trying again.`);
    }
  }
}

/**
 * The lines of UTF-8 text that a TCP server sends. It connects again whenever the connection ends. The sender is never
 * acknowledged, so lines that are on their way when the receiver's executor dies are lost.
 *
 * @example ssc.stream(socketSource('localhost', 9999))
 */
export function socketSource(host: string, port: number, options?: ReceiverOptions): Receiver<string> {
  if (typeof host !== 'string' || host === '' || !Number.isInteger(port) || port < 1 || port > 65_535) {
    const given = `${JSON.stringify(host)} and ${typeof port === 'string' ? JSON.stringify(port) : port}`;
    throw new MillraceError('BAD_ARGUMENT', `A socket needs a host and a port number from 1 to 65535, not ${given}.`);
  }
  checkOptionNames(options, 'socketSource', ['storageLevel']);
  return new SocketReceiver(host, port, options);
}
