// The few calls that masters make to etcd. Each is tried once, at one member: whether to try again is the caller's to say.
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { type Config, errorMessage, loadOptional, MillraceError, required } from '@millrace/common';
import type * as Library from 'etcd3';

const ENDPOINT = /^(https?:\/\/)?(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i;
/** A member that hangs must leave time to renew the lease at another. */
const CALLS_PER_LEASE = 3;
/** The library's own retries and circuit breakers would hold calls back for longer than a lease lasts. */
const DIRECT = { execute: async (call: () => unknown) => call() } as never;

export function parseEndpoints(text: string): string[] {
  const endpoints = text.split(',').map((endpoint) => endpoint.trim().replace(/\/$/, ''));
  if (endpoints.every((endpoint) => ENDPOINT.test(endpoint))) return endpoints;
  // The text is not shown, since it may hold a password.
  throw new MillraceError('BAD_USAGE', '--etcd takes the addresses of etcd members, separated by commas.', {
    hint: 'For example: --etcd http://etcd-1:2379,http://etcd-2:2379',
  });
}

async function credentialsOf(config: Config): Promise<Library.IOptions['credentials']> {
  const read = async (key: 'etcd.caFile' | 'etcd.certFile' | 'etcd.keyFile'): Promise<Buffer | undefined> => {
    const path = config.get(key);
    if (path === undefined) return undefined;
    return readFile(path).catch((error: unknown) => {
      throw new MillraceError('BAD_CONFIG', `Cannot read ${key}: ${errorMessage(error)}`);
    });
  };
  const rootCertificate = await read('etcd.caFile');
  const [certChain, privateKey] = [await read('etcd.certFile'), await read('etcd.keyFile')];
  if (!certChain !== !privateKey || (certChain && !rootCertificate)) {
    throw new MillraceError('BAD_CONFIG', 'etcd.certFile and etcd.keyFile go together, and need etcd.caFile.');
  }
  return rootCertificate && { rootCertificate, certChain, privateKey };
}

export class Etcd {
  readonly #members: readonly Library.Etcd3[];
  readonly #prefix: string;
  readonly #timeoutMs: number;
  #current = 0;

  private constructor(members: Library.Etcd3[], config: Config) {
    this.#members = members;
    this.#prefix = `${config.get('etcd.prefix').replace(/\/+$/, '')}/`;
    this.#timeoutMs = config.get('etcd.leaseTimeout') / CALLS_PER_LEASE;
  }

  /** It connects on the first call. */
  static async open(endpoints: readonly string[], config: Config): Promise<Etcd> {
    const { Etcd3 } = await loadOptional<typeof Library>('etcd3', '--etcd');
    const options = {
      credentials: await credentialsOf(config),
      faultHandling: { global: DIRECT, host: () => DIRECT },
      grpcOptions: {
        'grpc.max_receive_message_length': -1,
        'grpc.initial_reconnect_backoff_ms': 100,
        'grpc.max_reconnect_backoff_ms': 500,
        'grpc.enable_http_proxy': 0,
      },
    };
    return new Etcd(
      endpoints.map((hosts) => new Etcd3({ ...options, hosts })),
      config,
    );
  }

  key(name: string): Buffer {
    return Buffer.from(this.#prefix + name);
  }

  /** The entries under `folder` whose names begin with one of `starts`, as they were at one moment. */
  async list(folder: string, starts: readonly string[] = ['']): Promise<Map<string, Uint8Array>> {
    const success = starts.map((start) => {
      const key = this.key(folder + start);
      // No UTF-8 text holds this byte.
      return { request_range: { key, range_end: Buffer.concat([key, Buffer.of(0xff)]) } };
    });
    const { responses } = await this.#call(({ kv }, options) => kv.txn({ success }, options), CALLS_PER_LEASE);
    const found = responses.flatMap(({ response_range }) => response_range.kvs);
    return new Map(found.map(({ key, value }) => [key.subarray(this.key(folder).length).toString(), value]));
  }

  async get(name: string): Promise<Library.IKeyValue | undefined> {
    return (await this.#call(({ kv }, options) => kv.range({ key: this.key(name) }, options))).kvs[0];
  }

  transact(request: Library.ITxnRequest): Promise<Library.ITxnResponse> {
    return this.#call(({ kv }, options) => kv.txn(request, options));
  }

  /** etcd may give a longer lease than was asked for. */
  async grant(ttlMs: number): Promise<{ id: string; ttlMs: number }> {
    const request = { TTL: Math.ceil(ttlMs / 1000) };
    const { ID, TTL } = await this.#call(({ leaseClient }, options) => leaseClient.leaseGrant(request, options));
    return { id: ID, ttlMs: Number(TTL) * 1000 };
  }

  /** Resolves to whether the lease was still there. */
  renew(lease: string): Promise<boolean> {
    return this.#call(async ({ leaseClient }, options) => {
      const stream = await leaseClient.leaseKeepAlive(options);
      try {
        stream.write({ ID: lease });
        const [answer] = await once(stream as unknown as NodeJS.EventEmitter, 'data');
        return Number((answer as Library.ILeaseKeepAliveResponse).TTL) > 0;
      } finally {
        stream.end();
      }
    });
  }

  async revoke(lease: string): Promise<void> {
    await this.#call(({ leaseClient }, options) => leaseClient.leaseRevoke({ ID: lease }, options));
  }

  close(): void {
    for (const member of this.#members) member.close();
  }

  async #call<T>(call: (member: Library.Etcd3, options: { deadline: number }) => Promise<T>, patience = 1): Promise<T> {
    const at = this.#current;
    try {
      const deadline = Date.now() + this.#timeoutMs * patience;
      return await call(required(this.#members[at], 'an etcd member'), { deadline });
    } catch (error) {
      if (this.#current === at) this.#current = (at + 1) % this.#members.length;
      throw new MillraceError('ETCD_FAILED', `A call to etcd failed: ${errorMessage(error)}`, { cause: error });
    }
  }
}
