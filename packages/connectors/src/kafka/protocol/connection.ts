import { connect, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, type TLSSocket } from 'node:tls';
import { errorCode, formatDuration, MillraceError } from '@millrace/common';
import { check, retriable } from './errors.js';
import type { Address } from './log-requests.js';
import { type Credentials, logIn } from './sasl.js';
import { Reader, type Request, Writer } from './wire.js';

export interface ConnectionSettings {
  readonly clientId: string;
  readonly tls: ConnectionOptions | undefined;
  readonly sasl: Credentials | undefined;
  readonly requestTimeoutMs: number;
}

interface Waiter {
  readonly id: number;
  resolve(answer: Buffer): void;
  reject(error: unknown): void;
}

/** Below the 4 minutes after which Azure's load balancers drop a connection without a word. */
const IDLE_MS = 180_000;
/** A larger first answer is some other protocol's text, read as a length. */
const MAX_FIRST_ANSWER_BYTES = 2 ** 20;

export const showAddress = ({ host, port }: Address): string => `${isIP(host) === 6 ? `[${host}]` : host}:${port}`;

const apiVersions: Request<Map<number, readonly [number, number]>> = {
  name: 'ApiVersions',
  key: 18,
  versions: [0],
  write: () => {},
  read(answer) {
    check(answer.int16(), 'list its requests');
    return new Map(answer.array(() => [answer.int16(), [answer.int16(), answer.int16()]] as const));
  },
};

/**
 * One socket to one broker, which answers in order. Any failure or timeout ends it for good. While nothing is awaited
 * it keeps no thread alive, and in time it closes itself.
 */
export class Connection {
  readonly #name: string;
  readonly #settings: ConnectionSettings;
  readonly #socket: Socket;
  readonly #ready: Promise<void>;
  readonly #waiters: Waiter[] = [];
  #versions: ReadonlyMap<number, readonly [number, number]> | undefined;
  #failure: Error | undefined;
  #nextId = 0;
  #received: Buffer[] = [];
  #receivedBytes = 0;
  #neededBytes = 4;

  constructor(address: Address, settings: ConnectionSettings) {
    this.#name = showAddress(address);
    this.#settings = settings;
    const servername = isIP(address.host) ? {} : { servername: address.host };
    this.#socket = settings.tls ? connectTls({ ...servername, ...settings.tls, ...address }) : connect(address);
    this.#socket.setNoDelay(true);
    this.#socket.on('data', (bytes: Buffer) => this.#receive(bytes));
    this.#socket.on('error', (error) => this.close(this.#explain(error)));
    this.#socket.on('close', () => this.close(retriable(`The Kafka broker ${this.#name} closed the connection.`)));
    this.#socket.on('timeout', () => {
      const waited = formatDuration(settings.requestTimeoutMs);
      this.close(retriable(`The Kafka broker ${this.#name} did not answer within ${waited}.`));
    });
    this.#ready = this.#greet();
    this.#ready.catch((error: Error) => this.close(error));
  }

  get isClosed(): boolean {
    return this.#failure !== undefined;
  }

  async send<Answer>(request: Request<Answer>): Promise<Answer> {
    await this.#ready;
    return this.#exchange(request);
  }

  close(reason: Error): void {
    this.#failure ??= reason;
    this.#socket.destroy();
    for (const waiter of this.#waiters.splice(0)) waiter.reject(this.#failure);
  }

  async #greet(): Promise<void> {
    this.#versions = await this.#exchange(apiVersions);
    const { sasl } = this.#settings;
    if (sasl) await logIn((request) => this.#exchange(request), sasl, this.#name);
  }

  async #exchange<Answer>(request: Request<Answer>): Promise<Answer> {
    if (this.#failure) throw this.#failure;
    const version = this.#versionOf(request);
    const flexible = version >= (request.flexibleFrom ?? Number.POSITIVE_INFINITY);
    const id = this.#nextId;
    this.#nextId = (id + 1) % 2 ** 31;
    const head = new Writer(false).int32(0).int16(request.key).int16(version).int32(id).string(this.#settings.clientId);
    const body = new Writer(flexible).tags();
    request.write(body, version);
    const frame = Buffer.concat([...head.parts, ...body.tags().parts]);
    frame.writeInt32BE(frame.length - 4);
    const answer = await new Promise<Buffer>((resolve, reject) => {
      if (this.#waiters.push({ id, resolve, reject }) === 1)
        this.#socket.ref().setTimeout(this.#settings.requestTimeoutMs);
      this.#socket.write(frame);
    });
    return request.read(new Reader(answer, flexible).tags(), version);
  }

  #versionOf({ name, key, versions }: Request<unknown>): number {
    const [min, max] = this.#versions ? (this.#versions.get(key) ?? [0, -1]) : [0, 0];
    const version = versions.find((known) => known >= min && known <= max);
    if (version !== undefined) return version;
    const message = `The Kafka broker ${this.#name} does not take ${name} requests of version ${versions.join(' or ')}.`;
    throw new MillraceError('KAFKA_UNSUPPORTED', message, {
      hint: 'kafkaSink needs Kafka 2.5 or later, with transactions.',
    });
  }

  #receive(bytes: Buffer): void {
    this.#received.push(bytes);
    this.#receivedBytes += bytes.length;
    while (this.#receivedBytes >= this.#neededBytes) {
      const [only] = this.#received;
      const all = only?.length === this.#receivedBytes ? only : Buffer.concat(this.#received, this.#receivedBytes);
      const size = all.readInt32BE(0);
      this.#received = [all];
      this.#neededBytes = 4 + size;
      const badSize = size < 4 || (!this.#versions && size > MAX_FIRST_ANSWER_BYTES);
      if (badSize || (all.length >= 8 && all.readInt32BE(4) !== this.#waiters[0]?.id)) this.#notKafka();
      if (this.#failure || all.length < this.#neededBytes) return;
      this.#waiters.shift()?.resolve(all.subarray(8, 4 + size));
      this.#receivedBytes -= 4 + size;
      this.#received = this.#receivedBytes > 0 ? [all.subarray(4 + size)] : [];
      this.#neededBytes = 4;
      if (this.#waiters.length === 0) this.#socket.unref().setTimeout(IDLE_MS);
    }
  }

  #notKafka(): void {
    const hint = 'Check the port, and whether it needs the tls option.';
    this.close(new MillraceError('KAFKA_PROTOCOL', `${this.#name} does not answer as a Kafka broker.`, { hint }));
  }

  #explain(error: Error): Error {
    const code = errorCode(error);
    if (!(this.#socket as TLSSocket).authorizationError && !/^ERR_(SSL|TLS)_/.test(code ?? ''))
      return retriable(`The connection to the Kafka broker ${this.#name} failed: ${code ?? error.message}.`);
    return new MillraceError('KAFKA_TLS', `TLS with the Kafka broker ${this.#name} failed: ${error.message}.`, {
      hint: "If a private authority signed the broker's certificate, give it as tls: { ca }.",
    });
  }
}
