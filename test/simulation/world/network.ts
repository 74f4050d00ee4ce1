// Connections that keep their order, as TCP's do, and overtake one another freely.
import type { Host, Thread } from './process.js';
import { world } from './world.js';

/** How long keep-alive takes to give up on a peer that is cut off. */
const GIVE_UP_AFTER_MS = 20_000;

interface Packet {
  readonly dueMs: number;
  arrive(): void;
}

/** One end of a connection. Its owner sets the two callbacks before its event ends. */
export class Socket {
  onData: (data: unknown) => void = () => {};
  /** Not called after `close`. */
  onClose: (isClean: boolean) => void = () => {};
  readonly host: Host;
  thread: Thread | undefined;
  peer!: Socket;
  isOpen = true;
  readonly #outbound: Packet[] = [];
  #isCut = false;

  constructor(host: Host) {
    this.host = host;
  }

  own(thread: Thread): void {
    this.thread = thread;
    thread.handles.add(this.#abandon);
    network.sockets.add(this);
    if (thread.isDead) this.#abandon();
  }

  send(data: unknown): void {
    const { peer } = this;
    if (this.isOpen) this.transmit(() => peer.#tell(() => peer.onData(data)));
  }

  /** What was sent arrives first. */
  close(isClean = true): void {
    if (!this.#shut()) return;
    this.transmit(() => this.peer.#hangUp(isClean));
  }

  /** Nothing more gets through, and each end finds that out in its own time. */
  cut(delayMs: () => number): void {
    for (const end of [this, this.peer]) {
      end.#isCut = true;
      world.after(delayMs(), undefined, () => end.#hangUp(false));
    }
  }

  transmit(arrive: () => void): void {
    const dueMs = world.nowMs + network.latencyMs(this.host, this.peer.host);
    if (this.#outbound.push({ dueMs, arrive }) === 1) world.after(dueMs - world.nowMs, undefined, this.#pump);
  }

  readonly #pump = (): void => {
    for (let packet = this.#outbound[0]; packet && !this.#isCut; packet = this.#outbound[0]) {
      const waitMs = Math.max(packet.dueMs - world.nowMs, network.blockedForMs(this.host, this.peer.host));
      if (waitMs > 1e-6) return void world.after(waitMs, undefined, this.#pump);
      packet.arrive();
      this.#outbound.shift();
    }
  };

  /** A killed process may take with it what it had not yet handed to the system. */
  readonly #abandon = (): void => {
    if (world.random.chance(0.5)) for (const packet of this.#outbound) packet.arrive = () => {};
    this.close(false);
  };

  #tell(run: () => void): void {
    if (this.thread) world.after(0, this.thread, () => this.isOpen && run());
  }

  #hangUp(isClean: boolean): void {
    this.#tell(() => this.#shut() && this.onClose(isClean));
  }

  #shut(): boolean {
    this.thread?.handles.delete(this.#abandon);
    network.sockets.delete(this);
    const { isOpen } = this;
    this.isOpen = false;
    return isOpen;
  }
}

interface Listener {
  readonly thread: Thread;
  accept(socket: Socket): void;
}

interface Partition {
  readonly untilMs: number;
  separates(a: Host, b: Host): boolean;
}

/** The network of the run under way. */
export let network: Network;

export class Network {
  readonly hosts = new Map<string, Host>();
  readonly sockets = new Set<Socket>();
  /** The share of packets that are slow, and how slow at most. */
  congestion = { share: 0, mostMs: 0 };
  readonly #listeners = new Map<string, Listener>();
  #partitions: Partition[] = [];

  constructor() {
    network = this;
  }

  /** On the current thread's host. Port 0 picks a free one. */
  listen(port: number, accept: Listener['accept']): { address: string; close(): void } {
    const { thread } = world;
    const { host } = thread.process;
    const address = `${host.name}:${port || ++host.lastPort}`;
    const close = (): void => void (thread.handles.delete(close) && this.#listeners.delete(address));
    this.#listeners.set(address, { thread, accept });
    thread.handles.add(close);
    return { address, close };
  }

  isListening(address: string): boolean {
    return this.#listeners.has(address);
  }

  hostOf(address: string): Host {
    const host = this.hosts.get(address.slice(0, address.lastIndexOf(':')));
    if (host) return host;
    throw new Error(`There is no host for ${address}.`);
  }

  /** A frozen process still takes connections, since its system does. */
  connect(address: string): Socket {
    const [near, far] = [new Socket(world.thread.process.host), new Socket(this.hostOf(address))];
    [near.peer, far.peer] = [far, near];
    near.transmit(() => {
      const listener = this.#listeners.get(address);
      if (!listener) return far.close(false);
      far.own(listener.thread);
      world.after(0, listener.thread, () => listener.accept(far));
    });
    near.own(world.thread);
    return near;
  }

  /** Carries one packet, in no order with any other. */
  carry(from: Host, to: Host, arrive: () => void): void {
    const attempt = (): void => {
      const waitMs = this.blockedForMs(from, to);
      if (waitMs > 0) world.after(waitMs, undefined, attempt);
      else arrive();
    };
    world.after(this.latencyMs(from, to), undefined, attempt);
  }

  latencyMs(from: Host, to: Host): number {
    const { random } = world;
    const { share, mostMs } = this.congestion;
    return share > 0 && random.chance(share) ? random.span(5, mostMs) : random.span(0.05, from === to ? 1 : 5);
  }

  /** Until the next retransmission that can succeed. */
  blockedForMs(from: Host, to: Host): number {
    if (this.#partitions.length === 0 || from === to) return 0;
    const partition = this.#partitions.find(({ separates }) => separates(from, to));
    return partition ? partition.untilMs - world.nowMs + world.random.span(1, 500) : 0;
  }

  /** Cuts `side` off from `others`, which by default are all other hosts. */
  partition(forMs: number, side: readonly Host[], others?: readonly Host[]): void {
    const crosses = (a: Host, b: Host): boolean => side.includes(a) && (others?.includes(b) ?? !side.includes(b));
    const partition = { untilMs: world.nowMs + forMs, separates: (a: Host, b: Host) => crosses(a, b) || crosses(b, a) };
    this.#partitions.push(partition);
    world.after(forMs, undefined, () => {
      this.#partitions = this.#partitions.filter((other) => other !== partition);
    });
    if (forMs <= GIVE_UP_AFTER_MS) return;
    world.after(GIVE_UP_AFTER_MS, undefined, () => {
      for (const socket of this.sockets) {
        if (partition.separates(socket.host, socket.peer.host)) socket.cut(() => world.random.span(1, 1000));
      }
    });
  }
}
