import type { Socket } from 'node:net';
import type * as Grpc from '@grpc/grpc-js';
import { watchPeer } from './keep-alive.js';

/** The connections of one client or server. grpc-js has no `unref`, so it is done on the sockets beneath it. */
export class Sockets {
  readonly #open = new Map<Socket, { wanted: boolean; apply(): void }>();
  #holding = true;

  /** grpc-js refs a socket for as long as a call is open. From here on, that counts only while this set holds. */
  add(socket: Socket): void {
    const [ref, unref] = [socket.ref.bind(socket), socket.unref.bind(socket)];
    const entry = { wanted: true, apply: () => (this.#holding && entry.wanted ? ref() : unref()) };
    const want = (wanted: boolean) => (): Socket => {
      entry.wanted = wanted;
      return entry.apply();
    };
    Object.assign(socket, { ref: want(true), unref: want(false) });
    this.#open.set(socket, entry);
    socket.once('close', () => this.#open.delete(socket));
    entry.apply();
  }

  holdProcess(holding: boolean): void {
    this.#holding = holding;
    for (const entry of this.#open.values()) entry.apply();
  }

  destroy(): void {
    for (const socket of this.#open.keys()) socket.destroy();
  }
}

/** Makes credentials add each connection to `sockets`. No other part of a channel sees the socket. */
export function trackingCredentials(credentials: Grpc.ChannelCredentials, sockets: Sockets): Grpc.ChannelCredentials {
  const createConnector = credentials._createSecureConnector.bind(credentials);
  credentials._createSecureConnector = (...settings) => {
    const connector = createConnector(...settings);
    return {
      waitForReady: () => connector.waitForReady(),
      getCallCredentials: () => connector.getCallCredentials(),
      destroy: () => connector.destroy(),
      async connect(socket) {
        sockets.add(socket);
        watchPeer(socket);
        const connected = await connector.connect(socket);
        // A TLS socket refs the connection beneath it directly.
        if (connected.socket !== socket) sockets.add(connected.socket);
        return connected;
      },
    };
  };
  return credentials;
}
