import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import type * as Grpc from '@grpc/grpc-js';
import { MillraceError } from '@millrace/common';
import { CHANNEL_OPTIONS, fromStatus, grpc, toStatus, wireMethod } from './grpc.js';
import { streamLink } from './link.js';
import type { Handlers, MethodDefinition, ServiceDefinition } from './service.js';

/** How long `close` lets calls finish before it cuts them. */
const CLOSE_GRACE_MS = 250;

type Handler = (input: unknown, cancelled?: AbortSignal) => unknown;

export function formatAddress(host: string, port: number): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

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

/** A cancelled upload must not look like one that ended. */
async function* uploaded(call: Grpc.ServerReadableStream<unknown, unknown>): AsyncIterable<unknown> {
  yield* call.iterator({ destroyOnReturn: false });
  if (call.cancelled) throw new MillraceError('UNREACHABLE', 'The upload was cut off.');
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

/** Serves services of `proto/` on one port. */
export class RpcServer {
  readonly #server: Grpc.Server;

  constructor() {
    // Failures are reported through calls; the library would print them a second time.
    grpc().setLogVerbosity(grpc().logVerbosity.NONE);
    this.#server = new (grpc().Server)(CHANNEL_OPTIONS);
  }

  serve<S extends ServiceDefinition>(service: S, handlers: Handlers<S>): this {
    for (const [name, method] of Object.entries(service.methods)) {
      const handler = (handlers[name] as Handler).bind(handlers);
      this.#server.addService({ [name]: wireMethod(service, method) }, { [name]: adapt(method, handler) });
    }
    return this;
  }

  /** Port 0 picks a free port. Resolves to the `host:port` that it listens on. */
  listen(host: string, port: number): Promise<string> {
    const address = formatAddress(host, port);
    return new Promise((resolve, reject) => {
      this.#server.bindAsync(address, grpc().ServerCredentials.createInsecure(), (error, boundPort) => {
        if (!error) return resolve(formatAddress(host, boundPort));
        this.#server.forceShutdown();
        reject(
          error.message.includes('EADDRINUSE')
            ? new MillraceError('PORT_TAKEN', `Port ${port} on ${host} is already in use.`, {
                hint: 'Stop the process that holds it, or choose another port (0 picks a free one).',
              })
            : new MillraceError('CANNOT_LISTEN', `Cannot listen on ${address}: ${error.message}`),
        );
      });
    });
  }

  close(): Promise<void> {
    return new Promise((resolve) => {
      const cut = setTimeout(() => {
        this.#server.forceShutdown();
        resolve();
      }, CLOSE_GRACE_MS);
      this.#server.tryShutdown(() => {
        clearTimeout(cut);
        resolve();
      });
    });
  }
}
