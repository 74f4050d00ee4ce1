// `@millrace/rpc` on the simulated network. Messages are encoded as on the real one.
import { deferred, fromErrorInfo, MillraceError, toErrorInfo } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { CallOptions, Link, MessageType, MethodDefinition, ServiceDefinition } from '@millrace/rpc';
import { network, type Socket } from '../world/network.js';
import { currentProcess } from '../world/process.js';
import { world } from '../world/world.js';

const UNARY_TIMEOUT_MS = 30_000;
const CLOSE_GRACE_MS = 250;

/** What a process has sent. */
export const traffic = () => ({ messages: 0, bytes: 0 });

export const isRefusal = (): boolean => false;
export const localHostTowards = async (): Promise<string> => currentProcess().host.name;
export { localLinkPair } from '../../../packages/rpc/src/link.js';

const unreachable = (why: string) => new MillraceError('UNREACHABLE', `Cannot reach the peer: ${why}.`);

function encode(type: MessageType<unknown> | MessageType<never>, message: unknown): Uint8Array {
  const bytes = type.encode(message as never).finish();
  const sent = currentProcess().local(traffic);
  sent.messages++;
  sent.bytes += bytes.length;
  return bytes;
}

function linkOver(socket: Socket, out: MethodDefinition['requestType'], into: MethodDefinition['requestType']) {
  const link: Link<unknown, unknown> = {
    send: (message) => socket.isOpen && socket.send(encode(out, message)),
    close: () => socket.close(),
    listen(listener) {
      socket.onData = (bytes) => listener.onMessage(into.decode(bytes as Uint8Array));
      socket.onClose = (isClean) => listener.onClose(isClean ? undefined : unreachable('the connection was lost'));
    },
  };
  return link;
}

export class RpcClient {
  readonly address: string;
  readonly call: Record<string, unknown> = {};
  readonly #sockets = new Set<Socket>();

  constructor(service: ServiceDefinition, address: string) {
    this.address = address;
    for (const [name, method] of Object.entries(service.methods)) {
      this.call[name] = (request: unknown, options: CallOptions = {}) => {
        if (method.requestStream !== method.responseStream) throw new Error(`${name} is not simulated.`);
        const socket = network.connect(address);
        this.#sockets.add(socket);
        socket.send(name);
        if (method.requestStream) return linkOver(socket, method.requestType, method.responseType);
        return this.#ask(socket, method, request, options);
      };
    }
  }

  close(): void {
    for (const socket of this.#sockets) {
      if (socket.isOpen) world.after(0, world.thread, () => socket.onClose(false));
      socket.close(false);
    }
  }

  ref(): void {}
  unref(): void {}

  async #ask(socket: Socket, method: MethodDefinition, request: unknown, options: CallOptions): Promise<unknown> {
    const { timeoutMs = UNARY_TIMEOUT_MS, signal } = options;
    const answer = deferred<Uint8Array | ErrorInfo>();
    const cancel = (): void => answer.reject(unreachable('it did not answer'));
    const timer = Number.isFinite(timeoutMs) ? setTimeout(cancel, timeoutMs) : undefined;
    signal?.addEventListener('abort', cancel);
    socket.onData = (data) => answer.resolve(data as Uint8Array | ErrorInfo);
    socket.onClose = cancel;
    socket.send(encode(method.requestType, request));
    try {
      const reply = await answer.promise;
      if (ArrayBuffer.isView(reply)) return method.responseType.decode(reply);
      throw fromErrorInfo(reply);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
      socket.close();
    }
  }
}

type Handler = (input: unknown) => unknown;

export class RpcServer {
  readonly #methods = new Map<unknown, { readonly method: MethodDefinition; readonly handler: Handler }>();
  readonly #sockets = new Set<Socket>();
  #stopListening = (): void => {};

  serve(service: ServiceDefinition, handlers: Record<string, Handler>): this {
    for (const [name, method] of Object.entries(service.methods))
      this.#methods.set(name, { method, handler: (input) => handlers[name]?.(input) });
    return this;
  }

  async listen(_host: string, port: number): Promise<string> {
    const { address, close } = network.listen(port, (socket) => {
      this.#sockets.add(socket);
      socket.onData = (name) => this.#answer(socket, name);
    });
    this.#stopListening = close;
    return address;
  }

  async close(): Promise<void> {
    this.#stopListening();
    if ([...this.#sockets].some(({ isOpen }) => isOpen)) await new Promise((done) => setTimeout(done, CLOSE_GRACE_MS));
    for (const socket of this.#sockets) socket.cut(() => 1);
  }

  ref(): void {}
  unref(): void {}

  #answer(socket: Socket, name: unknown): void {
    const { method, handler } = this.#methods.get(name) ?? {};
    if (!method || !handler) socket.close(false);
    else if (method.requestStream) handler(linkOver(socket, method.responseType, method.requestType));
    else {
      socket.onData = async (bytes) => {
        try {
          socket.send(encode(method.responseType, await handler(method.requestType.decode(bytes as Uint8Array))));
        } catch (error) {
          socket.send(toErrorInfo(error));
        }
      };
    }
  }
}
