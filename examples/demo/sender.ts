import { EventEmitter, once } from 'node:events';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { createInterface } from 'node:readline';

const MESSAGES = 100;
const PAUSE_MS = 50;

/** Sends lines at a steady pace, each message after the line number that the receiver last confirmed. */
export class Sender {
  readonly #lines: readonly string[];
  readonly #progress = new EventEmitter();
  readonly #server = createServer((socket) => this.#serve(socket));
  #confirmed = -1;

  constructor(lines: readonly string[]) {
    this.#lines = lines;
  }

  async listen(): Promise<number> {
    await once(this.#server.listen(0, '127.0.0.1').unref(), 'listening');
    return (this.#server.address() as AddressInfo).port;
  }

  /** Resolves once this share of the lines is confirmed. */
  async reach(share: number, signal: AbortSignal): Promise<void> {
    while (this.#confirmed < share * this.#lines.length) await once(this.#progress, 'confirmed', { signal });
  }

  #serve(socket: Socket): void {
    const size = Math.ceil(this.#lines.length / MESSAGES);
    const confirmations = createInterface({ input: socket.unref() });
    // The receiver is killed on purpose.
    confirmations.on('error', () => socket.destroy());
    confirmations.on('line', (position) => {
      this.#confirmed = Number(position);
      this.#progress.emit('confirmed');
      const next = this.#lines.slice(this.#confirmed, this.#confirmed + size);
      if (next.length > 0) setTimeout(() => socket.writable && socket.write(`${JSON.stringify(next)}\n`), PAUSE_MS);
    });
  }
}
