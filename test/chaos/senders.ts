// The job's input, made in the process that checks it.
import { once } from 'node:events';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Delivery, Event, Trap } from './events.js';

const KEYS = 37;
/** Deliveries that one connection may have unacknowledged. */
const WINDOW = 64;

/** By key, the highest sequence number that has been made. */
export type Tally = ReadonlyMap<string, number>;

export class EventMaker {
  readonly tally = new Map<string, number>();
  /** Each goes in the middle of one of the next runs of events. */
  readonly traps: Trap[] = [];
  #made = 0;

  make(count: number): Event[] {
    const trap = this.traps.shift();
    return Array.from({ length: count }, (_, at) => {
      const key = `key-${this.#made++ % KEYS}`;
      const seq = (this.tally.get(key) ?? 0) + 1;
      this.tally.set(key, seq);
      return trap && at === count >> 1 ? { key, seq, trap } : { key, seq };
    });
  }
}

/** A queue that forgets what has been acknowledged, so whatever the engine loses after that is lost for good. */
export class QueueSender {
  /** The highest id that has been acknowledged. */
  acknowledged = 0;
  readonly #kept = new Map<number, string>();
  /** For each connection that has said its position, the last id that it was sent. */
  readonly #sent = new Map<Socket, number>();
  readonly #sockets = new Set<Socket>();
  readonly #server = createServer({ noDelay: true }, (socket) => this.#serve(socket));
  #lastId = 0;

  /** Resolves to the port. */
  async listen(): Promise<number> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return (this.#server.address() as AddressInfo).port;
  }

  /** Deliveries that have not been acknowledged. */
  get backlog(): number {
    return this.#kept.size;
  }

  send(events: readonly Event[]): void {
    const delivery: Delivery = { id: ++this.#lastId, events };
    this.#kept.set(delivery.id, `${JSON.stringify(delivery)}\n`);
    this.#deliver();
  }

  close(): void {
    this.#server.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #serve(socket: Socket): void {
    this.#sockets.add(socket);
    socket.on('close', () => this.#sockets.delete(socket) && this.#sent.delete(socket));
    createInterface(socket)
      .on('error', () => {})
      .on('line', (line) => {
        if (!this.#sent.has(socket)) this.#sent.set(socket, Number(line));
        while (this.acknowledged < Number(line)) this.#kept.delete(++this.acknowledged);
        this.#deliver();
      });
    socket.on('error', () => {});
  }

  #deliver(): void {
    const end = Math.min(this.#lastId, this.acknowledged + WINDOW);
    for (const [socket, sent] of this.#sent) {
      for (let id = sent + 1; id <= end; id++) socket.write(this.#kept.get(id) ?? '');
      this.#sent.set(socket, Math.max(sent, end));
    }
  }
}

export class FileSender {
  readonly #dir: string;
  #files = 0;

  constructor(dir: string) {
    this.#dir = dir;
    mkdirSync(dir, { recursive: true });
  }

  send(events: readonly Event[]): void {
    const draft = `${this.#dir}.draft`;
    writeFileSync(draft, events.map((event) => `${JSON.stringify(event)}\n`).join(''));
    renameSync(draft, join(this.#dir, `${String(this.#files++).padStart(8, '0')}.jsonl`));
  }
}
