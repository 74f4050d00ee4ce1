import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type * as Grpc from '@grpc/grpc-js';
import { currentSecurity, type Security } from '@millrace/common';
import { CLUSTER_TLS_NAME, callMetadata, channelCredentials } from './credentials.js';
import { CHANNEL_OPTIONS, fromStatus, grpc, wireMethod } from './grpc.js';
import { streamLink } from './link.js';
import type { CallOptions, Calls, ServiceDefinition } from './service.js';
import { Sockets, trackingCredentials } from './sockets.js';

const UNARY_TIMEOUT_MS = 30_000;

type Method = Grpc.MethodDefinition<unknown, unknown>;

const deadline = (timeoutMs: number | undefined): Grpc.CallOptions =>
  timeoutMs === undefined ? {} : { deadline: Date.now() + timeoutMs };

/** The first three arguments of every kind of call. */
const routeOf = (method: Method) => [method.path, method.requestSerialize, method.responseDeserialize] as const;

/** Cancels `call` when the signal fires. Returns the function that stops watching. */
function cancelOn(signal: AbortSignal | undefined, call: { cancel(): void }): () => void {
  const cancel = (): void => call.cancel();
  if (signal?.aborted) cancel();
  signal?.addEventListener('abort', cancel);
  return () => signal?.removeEventListener('abort', cancel);
}

/** A connection to one service at `host:port`. It connects on the first call. */
export class RpcClient<S extends ServiceDefinition> {
  readonly address: string;
  readonly call: Calls<S>;
  readonly #client: Grpc.Client;
  readonly #metadata: Grpc.Metadata;
  readonly #sockets = new Sockets();
  readonly #openCalls = new Set<{ cancel(): void }>();

  constructor(service: S, address: string, security: Security = currentSecurity()) {
    this.address = address;
    this.#metadata = callMetadata(security);
    const credentials = trackingCredentials(channelCredentials(security, address), this.#sockets);
    // TLS does not allow an IP address as the name that is asked for.
    const name = security.tls && /^[\d.]+:|^\[/.test(address) && { 'grpc.ssl_target_name_override': CLUSTER_TLS_NAME };
    this.#client = new (grpc().Client)(address, credentials, { ...CHANNEL_OPTIONS, ...name });
    const calls = Object.entries(service.methods).map(([name, method]) => [
      name,
      this.#bind(wireMethod(service, method)),
    ]);
    this.call = Object.fromEntries(calls) as Calls<S>;
  }

  /** Cancels the calls that are still open, links included, and drops the connection. */
  close(): void {
    for (const call of this.#openCalls) call.cancel();
    this.#client.close();
    // A frozen peer never answers the goodbye.
    this.unref();
  }

  /** Lets the process exit although calls are open. */
  unref(): void {
    this.#sockets.holdProcess(false);
  }

  ref(): void {
    this.#sockets.holdProcess(true);
  }

  #bind(method: Method): unknown {
    if (method.requestStream && method.responseStream) return () => this.#link(method);
    if (method.responseStream)
      return (request: unknown, options: CallOptions = {}) => this.#download(method, request, options);
    if (method.requestStream) {
      return (requests: AsyncIterable<unknown>, options: CallOptions = {}) => this.#upload(method, requests, options);
    }
    return (request: unknown, options: CallOptions = {}) => this.#unary(method, request, options);
  }

  #track(call: Grpc.ClientUnaryCall, signal?: AbortSignal): void {
    const unwatch = cancelOn(signal, call);
    this.#openCalls.add(call);
    call.once('status', () => {
      unwatch();
      this.#openCalls.delete(call);
    });
  }

  #unary(method: Method, request: unknown, options: CallOptions) {
    return new Promise((resolve, reject) => {
      const limit = deadline(options.timeoutMs ?? UNARY_TIMEOUT_MS);
      const call = this.#client.makeUnaryRequest(...routeOf(method), request, this.#metadata, limit, (error, reply) =>
        error ? reject(fromStatus(error, this.address)) : resolve(reply),
      );
      this.#track(call, options.signal);
    });
  }

  async *#download(method: Method, request: unknown, options: CallOptions) {
    const limit = deadline(options.timeoutMs);
    const call = this.#client.makeServerStreamRequest(...routeOf(method), request, this.#metadata, limit);
    this.#track(call, options.signal);
    // A cancelled call reports an error after its reader has gone.
    call.on('error', () => {});
    try {
      yield* call;
    } catch (error) {
      throw fromStatus(error, this.address);
    } finally {
      if (this.#openCalls.has(call)) call.cancel();
    }
  }

  #upload(method: Method, requests: AsyncIterable<unknown>, options: CallOptions) {
    return new Promise((resolve, reject) => {
      const source = Readable.from(requests, { highWaterMark: 1 });
      const limit = deadline(options.timeoutMs);
      const call = this.#client.makeClientStreamRequest(...routeOf(method), this.#metadata, limit, (error, reply) => {
        if (error) reject(fromStatus(error, this.address));
        else resolve(reply);
        source.destroy();
      });
      this.#track(call, options.signal);
      pipeline(source, call).catch((error: unknown) => {
        reject(error);
        call.cancel();
      });
    });
  }

  #link(method: Method) {
    const call = this.#client.makeBidiStreamRequest(...routeOf(method), this.#metadata);
    this.#track(call);
    return streamLink(call, (error) => fromStatus(error, this.address));
  }
}
