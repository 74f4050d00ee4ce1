import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { Receiver, type ReceiverOptions } from 'millrace';
import type { Delivery, Event } from './events.js';

/** Reads from a `QueueSender`, and acknowledges each delivery once it is stored. Its calls overlap. */
export class QueueReceiver extends Receiver<Event, number> {
  readonly port: number;

  constructor(port: number, options?: ReceiverOptions) {
    super(options);
    this.port = port;
  }

  async onStart(signal: AbortSignal): Promise<void> {
    const socket = connect({ host: '127.0.0.1', port: this.port, signal, noDelay: true }).on('error', () => {});
    socket.write(`${this.position ?? 0}\n`);
    for await (const line of createInterface(socket)) {
      const { id, events }: Delivery = JSON.parse(line);
      this.store(events, { position: id }).then(
        () => socket.write(`${id}\n`),
        (error: unknown) => this.restart('A delivery was not stored.', error),
      );
    }
    this.restart('The sender hung up.');
  }
}
