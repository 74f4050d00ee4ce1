import type { EventEmitter } from 'node:events';
import type { Link, LinkListener } from './service.js';

interface TwoWayCall extends EventEmitter {
  write(message: unknown): unknown;
  end(): unknown;
}

/** A link over either end of a two-way gRPC call. `explain` turns a transport error into one for people. */
export function streamLink<Out, In>(stream: TwoWayCall, explain: (error: unknown) => Error): Link<Out, In> {
  let open = true;
  let listener: LinkListener<In> | undefined;
  const close = (): void => {
    if (!open) return;
    open = false;
    stream.end();
  };
  const closedByPeer = (error: Error | undefined): void => {
    if (!open) return;
    close();
    listener?.onClose(error);
  };
  stream.on('error', (error) => closedByPeer(explain(error)));
  stream.on('cancelled', () => closedByPeer(explain(new Error('the connection was lost'))));
  // A failed call emits its error on the tick after its end.
  stream.on('end', () => setImmediate(closedByPeer, undefined));
  return {
    send(message) {
      if (open) stream.write(message);
    },
    close,
    listen(given) {
      listener = given;
      stream.on('data', (message: In) => open && given.onMessage(message));
    },
  };
}

/** Both ends of a link within one process. Messages are passed as they are, never during `send`. */
export function localLinkPair<A, B>(): [Link<A, B>, Link<B, A>] {
  interface End<In> {
    open: boolean;
    listener?: LinkListener<In>;
  }
  const connect = <Out, In>(near: End<In>, far: End<Out>): Link<Out, In> => ({
    send(message) {
      if (near.open) queueMicrotask(() => far.open && far.listener?.onMessage(message));
    },
    close() {
      if (!near.open) return;
      near.open = false;
      queueMicrotask(() => {
        if (!far.open) return;
        far.open = false;
        far.listener?.onClose(undefined);
      });
    },
    listen(listener) {
      near.listener = listener;
    },
  });
  const first: End<B> = { open: true };
  const second: End<A> = { open: true };
  return [connect(first, second), connect(second, first)];
}
