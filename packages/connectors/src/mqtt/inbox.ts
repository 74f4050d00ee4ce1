import type { IPublishPacket, MqttClient } from 'mqtt';
import type { MqttMessage } from './settings.js';

/** Given this, the client reads on without acknowledging. Left to itself, it would wait for one store per message. */
const NOT_YET = new Error('The message is acknowledged once it is stored.');
const PUBACK = 0x4002;

/** Stores the messages of one connection, many at a time, and acknowledges them afterwards, in their order. */
export class Inbox {
  readonly #client: MqttClient;
  readonly #limit: number;
  readonly #store: (messages: MqttMessage[]) => Promise<void>;
  readonly #onError: (error: unknown) => void;
  #waiting: IPublishPacket[] = [];
  #draining: Promise<void> | undefined;
  #readOn: (() => void) | undefined;
  #closed = false;

  constructor(
    client: MqttClient,
    limit: number,
    store: (messages: MqttMessage[]) => Promise<void>,
    onError: (error: unknown) => void,
  ) {
    this.#client = client;
    this.#limit = limit;
    this.#store = store;
    this.#onError = onError;
    client.handleMessage = (packet, done) => this.#take(packet, () => done(NOT_YET));
  }

  /** Resolves when all that was taken is acknowledged. The broker sends again what comes later. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#draining;
  }

  #take(packet: IPublishPacket, readOn: () => void): void {
    if (!this.#closed) {
      this.#waiting.push(packet);
      this.#draining ??= this.#drain();
    }
    // A broker is told the limit only for QoS 1 in MQTT 5, and not all keep to it. So TCP holds it back.
    if (!this.#closed && this.#waiting.length > this.#limit) this.#readOn = readOn;
    else readOn();
  }

  async #drain(): Promise<void> {
    try {
      await new Promise(setImmediate);
      while (this.#waiting.length > 0) {
        const packets = this.#waiting;
        this.#waiting = [];
        this.#resume();
        await this.#store(packets.map(({ topic, payload, retain }) => ({ topic, payload: payload as Buffer, retain })));
        this.#acknowledge(packets.filter(({ qos }) => qos === 1));
      }
    } catch (error) {
      this.#closed = true;
      this.#resume();
      this.#onError(error);
    }
    this.#draining = undefined;
  }

  #resume(): void {
    const readOn = this.#readOn;
    this.#readOn = undefined;
    readOn?.();
  }

  #acknowledge(packets: readonly IPublishPacket[]): void {
    const bytes = Buffer.alloc(packets.length * 4);
    for (const [at, { messageId = 0 }] of packets.entries()) bytes.writeUInt32BE((PUBACK << 16) | messageId, at * 4);
    if (!this.#client.connected || bytes.length === 0) return;
    this.#client.stream.write(bytes);
    // Both sides have now heard from the other. The answer to a ping would wait behind the backlog, and time out.
    this.#client.reschedulePing(true);
  }
}
