import { EventEmitter, once } from 'node:events';
import { type Logger, systemClock, unreachable, VERSION } from '@millrace/common';
import type { FromApplication, FromWorker, ToApplication, ToWorker } from '@millrace/common/generated/cluster';
import type { Link } from '@millrace/rpc';
import { timestamp } from '../ids.js';
import { MasterMachine } from './machine.js';
import type { ClusterState, MasterEffect, MasterEvent, Peer } from './state.js';

/** Connects the machine to links, timers and the log. It decides nothing, and never keeps the process alive. */
export class MasterShell {
  readonly #machine: MasterMachine;
  readonly #log: Logger;
  readonly #workers = new Map<Peer, Link<ToWorker, FromWorker>>();
  readonly #applications = new Map<Peer, Link<ToApplication, FromApplication>>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #ticker: NodeJS.Timeout;
  readonly #issued = { app: 0, driver: 0 };
  #nextPeer = 0;
  #closed = false;

  constructor(workerTimeoutMs: number, log: Logger) {
    this.#machine = new MasterMachine({ version: VERSION, workerTimeoutMs, newApplicationId: () => this.newId('app') });
    this.#log = log;
    this.#ticker = setInterval(() => this.dispatch({ kind: 'tick' }), this.#machine.tickMs).unref();
  }

  get state(): ClusterState {
    return this.#machine.state;
  }

  newId(kind: 'app' | 'driver'): string {
    return `${kind}-${timestamp(systemClock.now())}-${String(this.#issued[kind]++).padStart(4, '0')}`;
  }

  dispatch(event: MasterEvent): void {
    if (this.#closed) return;
    for (const effect of this.#machine.handle(event, systemClock.now())) this.#perform(effect);
    this.#changes.emit('change');
  }

  /** Resolves to the first result of `probe` that is not undefined. It is tried now, and after each event. */
  async until<T>(probe: () => T | undefined, signal?: AbortSignal): Promise<T> {
    for (;;) {
      const result = probe();
      if (result !== undefined) return result;
      await once(this.#changes, 'change', { signal });
    }
  }

  attachWorker(link: Link<ToWorker, FromWorker>): void {
    this.#attach(this.#workers, link, (peer, { message }) => ({ kind: 'from-worker', peer, message }));
  }

  attachApplication(link: Link<ToApplication, FromApplication>): void {
    this.#attach(this.#applications, link, (peer, { message }) => ({ kind: 'from-application', peer, message }));
  }

  close(): void {
    this.#closed = true;
    clearInterval(this.#ticker);
    for (const link of [...this.#workers.values(), ...this.#applications.values()]) link.close();
  }

  #attach<Out, In>(
    links: Map<Peer, Link<Out, In>>,
    link: Link<Out, In>,
    toEvent: (peer: Peer, message: In) => MasterEvent,
  ): void {
    const peer = this.#nextPeer++;
    links.set(peer, link);
    link.listen({
      onMessage: (message) => this.dispatch(toEvent(peer, message)),
      onClose: () => {
        links.delete(peer);
        this.dispatch({ kind: 'disconnected', peer });
      },
    });
  }

  #perform(effect: MasterEffect): void {
    switch (effect.kind) {
      case 'to-worker':
        this.#workers.get(effect.peer)?.send({ message: effect.message });
        break;
      case 'to-application':
        this.#applications.get(effect.peer)?.send({ message: effect.message });
        break;
      case 'close':
        for (const links of [this.#workers, this.#applications]) {
          links.get(effect.peer)?.close();
          links.delete(effect.peer);
        }
        break;
      case 'wake':
        setTimeout(() => this.dispatch(effect.event), effect.afterMs).unref();
        break;
      case 'log':
        this.#log[effect.level](effect.message);
        break;
      default:
        unreachable(effect);
    }
  }
}
