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
  readonly allocate: (length: number) => Buffer;
  resolve(answer: Buffer): void;
  reject(error: unknown): void;
}

/** Below the 4 minutes after which Azure's load balancers drop a connection without a word. */
const IDLE_MS = 180_000;
/** A larger first answer is some other protocol's text, read as a length. */
const MAX_FIRST_ANSWER_BYTES = 2 ** 20;

const SCRATCH_BYTES = 16 * 1024;
/** An answer's head is its size and its id. */
const SIZE_BYTES = 4;
const HEAD_BYTES = 8;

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
  readonly #scratch: Buffer = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
  /** The socket reads into it. Once an answer's size is known it is that answer's own memory, so nothing is joined. */
  #inbox = this.#scratch;
  #filled = 0;

  constructor(address: Address, settings: ConnectionSettings) {
    this.#name = showAddress(address);
    this.#settings = settings;
    const servername = isIP(address.host) ? {} : { servername: address.host };
    const onread = {
      buffer: () => this.#inbox.subarray(this.#filled),
      callback: (count: number) => this.#receive(count),
    };
    const options = { ...address, onread };
    this.#socket = settings.tls ? connectTls({ ...servername, ...settings.tls, ...options }) : connect(options);
    this.#socket.setNoDelay(true);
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
      if (this.#waiters.push({ id, allocate: request.allocate ?? Buffer.allocUnsafe, resolve, reject }) === 1)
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

  /** Returns whether to go on reading. It leaves room in the inbox. */
  #receive(count: number): boolean {
    this.#filled += count;
    while (this.#filled >= SIZE_BYTES) {
      const inbox = this.#inbox;
      const length = SIZE_BYTES + inbox.readInt32BE(0);
      const badSize = length < HEAD_BYTES || (!this.#versions && length > MAX_FIRST_ANSWER_BYTES);
      // A TLS alert is shorter than a head, and its size alone gives it away.
      if (!badSize && this.#filled < HEAD_BYTES) break;
      const [waiter] = this.#waiters;
      if (badSize || inbox.readInt32BE(4) !== waiter?.id) {
        this.#filled = 0;
        this.#notKafka();
        return false;
      }
      const answer = inbox === this.#scratch ? waiter.allocate(length) : inbox;
      if (answer !== inbox) inbox.copy(answer, 0, 0, Math.min(length, this.#filled));
      this.#inbox = this.#filled < length ? answer : this.#scratch;
      if (this.#filled < length) break;
      inbox.copy(this.#scratch, 0, length, this.#filled);
      this.#filled -= length;
      this.#waiters.shift()?.resolve(answer.subarray(HEAD_BYTES));
      if (this.#waiters.length === 0) this.#socket.unref().setTimeout(IDLE_MS);
    }
    return true;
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
