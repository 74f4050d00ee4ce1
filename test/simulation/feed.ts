// The job's input, in three forms. Each key's records are numbered 1, 2, 3 and so on.
import { fileSource, Receiver, type Source } from 'millrace';
import { sleep } from './cluster.js';
import { INPUT, type Setup } from './setup.js';
import { disk } from './world/disk.js';
import { network, type Socket } from './world/network.js';
import { world } from './world/world.js';

const KEYS = ['a', 'b', 'c', 'd', 'e'] as const;
const PORT = 9000;

export interface Numbered {
  readonly key: string;
  readonly seq: number;
  /** Its event time, which is the number of its delivery. */
  readonly at: number;
}

interface Delivery {
  readonly id: number;
  readonly records: readonly Numbered[];
}

class QueueReceiver extends Receiver<Numbered, number> {
  onStart(signal: AbortSignal): void {
    const socket = network.connect(`outside:${PORT}`);
    signal.addEventListener('abort', () => socket.close());
    socket.send(this.position ?? 0);
    socket.onClose = () => this.restart('The sender hung up.');
    socket.onData = async (data) => {
      const { id, records } = data as Delivery;
      await this.store(records, { position: id });
      socket.send(id);
    };
  }
}

export class Feed {
  /** The number of each key's last record. */
  readonly sent = new Map<string, number>();
  readonly #kind: Setup['input'];
  readonly #splits: number;
  readonly #deliveries: Delivery[] = [];
  /** The sender forgets deliveries up to this one. */
  #acknowledged = 0;
  #subscriber: Socket | undefined;

  /** `splits` is how many tasks read each batch of the log. */
  constructor(kind: Setup['input'], splits = 2) {
    this.#kind = kind;
    this.#splits = splits;
  }

  /** Call it on the sender's thread. It resolves when the last record is on offer. */
  async run(untilMs: number): Promise<void> {
    network.listen(PORT, (socket) => this.#serve(socket));
    while (world.nowMs < untilMs) {
      await sleep(world.random.span(20, 1000));
      this.offer();
    }
  }

  offer(): void {
    const records = Array.from({ length: world.random.integer(1, 4) }, () => {
      const key = world.random.pick(KEYS);
      const seq = (this.sent.get(key) ?? 0) + 1;
      this.sent.set(key, seq);
      return { key, seq, at: this.#deliveries.length + 1 };
    });
    this.#deliver(records);
  }

  /** Offers more, and then a record of no key that counts, from so late a time that it closes every window. */
  finish(): void {
    this.offer();
    this.#deliver([{ key: 'end', seq: 0, at: 1e6 }]);
  }

  #deliver(records: readonly Numbered[]): void {
    const delivery = { id: this.#deliveries.length + 1, records };
    this.#deliveries.push(delivery);
    this.#subscriber?.send(delivery);
    if (this.#kind !== 'files') return;
    const lines = records.map((record) => `${JSON.stringify(record)}\n`);
    disk.put(`${INPUT}/${String(delivery.id).padStart(4, '0')}.jsonl`, Buffer.from(lines.join('')));
  }

  /** For the job. */
  source(): Source<Numbered> | Receiver<Numbered> {
    if (this.#kind === 'receiver') return new QueueReceiver();
    if (this.#kind === 'files') return fileSource<Numbered>(INPUT, { format: 'jsonl' }) as Source<Numbered>;
    const [log, count] = [this.#deliveries, this.#splits];
    const cut = (start: number, end: number, at: number): number => start + Math.floor(((end - start) * at) / count);
    const source: Source<Numbered, number, number[]> = {
      kind: 'log',
      open: () => ({
        advance: async (start = 0) =>
          start < log.length ? { offset: Math.min(log.length, start + 10 * count) } : undefined,
        splits: async (start = 0, end) =>
          Array.from({ length: count }, (_, at) => [cut(start, end, at), cut(start, end, at + 1)]),
      }),
      read: ([start, end]) => log.slice(start, end).map(({ records }) => ({ records: [...records] })),
    };
    return source as Source<Numbered>;
  }

  /** A subscriber says where it is, and then acknowledges. The newest takes the place of the one before. */
  #serve(socket: Socket): void {
    const acknowledge = (id: unknown): void => {
      this.#acknowledged = Math.max(this.#acknowledged, id as number);
    };
    socket.onData = (position) => {
      acknowledge(position);
      socket.onData = acknowledge;
      this.#subscriber?.close();
      this.#subscriber = socket;
      for (const delivery of this.#deliveries.slice(this.#acknowledged)) socket.send(delivery);
    };
  }
}
