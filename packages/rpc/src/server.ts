import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type * as Grpc from '@grpc/grpc-js';
import { checkBind, currentSecurity, errorCode, errorMessage, MillraceError, type Security } from '@millrace/common';
import { advertisedHost, formatAddress } from './addresses.js';
import { requireSecret, serverCredentials } from './credentials.js';
import { CHANNEL_OPTIONS, fromStatus, grpc, toStatus, wireMethod } from './grpc.js';
import { KEEP_ALIVE_AFTER_MS } from './keep-alive.js';
import { streamLink } from './link.js';
import type { Handlers, MethodDefinition, ServiceDefinition } from './service.js';
import { Sockets } from './sockets.js';

/** How long `close` lets calls finish before it cuts them. */
const CLOSE_GRACE_MS = 250;

type Handler = (input: unknown, cancelled?: AbortSignal) => unknown;

async function answer(produce: () => unknown, reply: Grpc.sendUnaryData<unknown>): Promise<void> {
  try {
    reply(null, await produce());
  } catch (error) {
    reply(toStatus(error));
  }
}

async function serveDownload(handler: Handler, call: Grpc.ServerWritableStream<unknown, unknown>): Promise<void> {
  const cancelled = new AbortController();
  call.on('cancelled', () => cancelled.abort());
  try {
    const messages = Readable.from(handler(call.request, cancelled.signal) as AsyncIterable<unknown>, {
      highWaterMark: 1,
    });
    await pipeline(messages, call, { end: false, signal: cancelled.signal });
    call.end();
  } catch (error) {
    if (!cancelled.signal.aborted) call.emit('error', toStatus(error));
  }
}

async function* uploaded(call: Grpc.ServerReadableStream<unknown, unknown>): AsyncIterable<unknown> {
  try {
    yield* call.iterator({ destroyOnReturn: false });
  } catch (cause) {
    throw new MillraceError('UNREACHABLE', 'The upload was cut off.', { cause });
  }
}

function adapt(method: MethodDefinition, handler: Handler): Grpc.UntypedHandleCall {
  if (method.requestStream && method.responseStream) {
    return (call: Grpc.ServerDuplexStream<unknown, unknown>) => {
      const peer = call.getPeer();
      handler(streamLink(call, (error) => fromStatus(error, peer)));
    };
  }
  if (method.responseStream) return (call: Grpc.ServerWritableStream<unknown, unknown>) => serveDownload(handler, call);
  if (method.requestStream) {
    return (call: Grpc.ServerReadableStream<unknown, unknown>, reply: Grpc.sendUnaryData<unknown>) =>
      answer(() => handler(uploaded(call)), reply);
  }
  return (call: Grpc.ServerUnaryCall<unknown, unknown>, reply: Grpc.sendUnaryData<unknown>) =>
    answer(() => handler(call.request), reply);
}

function listenError(error: unknown, host: string, port: number): MillraceError {
  return errorCode(error) === 'EADDRINUSE'
    ? new MillraceError('CANNOT_LISTEN', `Port ${port} on ${host} is already in use.`, {
        hint: 'Stop the process that holds it, or choose another port (0 picks a free one).',
      })
    : new MillraceError('CANNOT_LISTEN', `Cannot listen on ${formatAddress(host, port)}: ${errorMessage(error)}`);
}

/** Serves services of `proto/` on one port. */
export class RpcServer {
  readonly #server: Grpc.Server;
  readonly #security: Security;
  readonly #sockets = new Sockets();
  readonly #listener = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: KEEP_ALIVE_AFTER_MS });

  constructor(security: Security = currentSecurity()) {
    const interceptors = security.secret === undefined ? [] : [requireSecret(security.secret)];
    this.#server = new (grpc().Server)({ ...CHANNEL_OPTIONS, interceptors });
    this.#security = security;
  }

  serve<S extends ServiceDefinition>(service: S, handlers: Handlers<S>): this {
    for (const [name, method] of Object.entries(service.methods)) {
      const handler = (handlers[name] as Handler).bind(handlers);
      this.#server.addService({ [name]: wireMethod(service, method) }, { [name]: adapt(method, handler) });
    }
    return this;
  }

  /** Port 0 picks a free port. Resolves to the `host:port` by which others reach it. */
  async listen(host: string, port: number, advertiseHost?: string): Promise<string> {
    checkBind(host, this.#security);
    const advertised = advertisedHost(host, advertiseHost);
    const injector = this.#server.createConnectionInjector(serverCredentials(this.#security));
    this.#listener.on('connection', (socket) => {
      this.#sockets.add(socket);
      injector.injectConnection(socket);
    });
    try {
      await once(this.#listener.listen(port, host), 'listening');
    } catch (error) {
      throw listenError(error, host, port);
    }
    // Failing to accept one connection (EMFILE) must not end the others.
    this.#listener.on('error', () => {});
    return formatAddress(advertised, (this.#listener.address() as AddressInfo).port);
  }

  /** Lets the process exit although the port and its connections are open. */
  unref(): void {
    this.#listener.unref();
    this.#sockets.holdProcess(false);
  }

  ref(): void {
    this.#listener.ref();
    this.#sockets.holdProcess(true);
  }

  close(): Promise<void> {
    this.#listener.close();
    return new Promise((resolve) => {
      const finish = (): void => {
        clearTimeout(cut);
        this.#server.forceShutdown();
        this.#sockets.destroy();
        resolve();
      };
      const cut = setTimeout(finish, CLOSE_GRACE_MS);
      this.#server.tryShutdown(finish);
    });
  }
}
