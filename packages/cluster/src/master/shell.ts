import { EventEmitter, once } from 'node:events';
import { deferred, type Logger, MillraceError, type Queues, systemClock, unreachable, VERSION } from '@millrace/common';
import type { FromApplication, FromWorker, ToApplication, ToWorker } from '@millrace/common/generated/cluster';
import type { Link } from '@millrace/rpc';
import { jobIds } from '../ids.js';
import { MasterMachine } from './machine.js';
import { probe } from './probe.js';
import type { Records } from './records.js';
import type { ClusterState, MasterEffect, MasterEvent, Peer } from './state.js';

export interface ShellOptions {
  readonly workerTimeoutMs: number;
  readonly queues: Queues;
  readonly state: ClusterState;
  readonly term: number;
  /** Without them, the state goes with the process. */
  readonly records: Records | undefined;
  readonly log: Logger;
}

/** Connects the machine to links, timers, records and the log. It decides nothing, and never keeps the process alive. */
export class MasterShell {
  readonly queues: Queues;
  readonly #machine: MasterMachine;
  readonly #log: Logger;
  readonly #workers = new Map<Peer, Link<ToWorker, FromWorker>>();
  readonly #applications = new Map<Peer, Link<ToApplication, FromApplication>>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #ticker: NodeJS.Timeout;
  readonly #records: Records | undefined;
  readonly #nextId = jobIds();
  readonly #failed = deferred<never>();
  /** Resolves when all events so far are stored and their effects carried out. */
  #stored: Promise<void> = Promise.resolve();
  /** The effects of the events that the next save will cover. */
  #unsaved: MasterEffect[][] | undefined;
  #nextPeer = 0;
  #closed = false;

  constructor({ workerTimeoutMs, queues, state, term, records, log }: ShellOptions) {
    const newApplicationId = (): string => this.newId('app');
    this.queues = queues;
    this.#machine = new MasterMachine({ version: VERSION, workerTimeoutMs, queues, state, term, newApplicationId });
    this.#records = records;
    this.#log = log;
    this.#ticker = setInterval(() => {
      this.dispatch({ kind: 'tick' });
      records?.check().catch((error: unknown) => this.#fail(error));
    }, this.#machine.tickMs).unref();
    this.dispatch({ kind: 'started' });
  }

  /** Rejects if the records cannot be written, or another master has taken them. The shell has then closed. */
  get failed(): Promise<never> {
    return this.#failed.promise;
  }

  /** It may be ahead of the records: see `onceStored`. */
  get state(): ClusterState {
    return this.#machine.state;
  }

  get isClosed(): boolean {
    return this.#closed;
  }

  get tickMs(): number {
    return this.#machine.tickMs;
  }

  newId(kind: 'app' | 'driver'): string {
    for (;;) {
      const id = `${kind}-${this.#nextId(systemClock.now())}`;
      if (!this.state.drivers.has(id) && !this.state.applications.has(id)) return id;
    }
  }

  dispatch(event: MasterEvent): void {
    if (this.#closed) return;
    const effects = this.#machine.handle(event, systemClock.now());
    const routine = event.kind === 'tick' || (event.kind === 'from-worker' && event.message?.$case === 'heartbeat');
    if (routine && effects.length === 0) return;
    if (this.#records) this.#saveThenPerform(this.#records, effects);
    else this.#performAll(effects);
    this.#changes.emit('change');
  }

  /** Holds back an answer that was read from the state, until no later master can contradict it. */
  async onceStored<T>(answer: T): Promise<T> {
    await this.#stored;
    // A closed shell drops events, so the answer may be to a request that had no effect.
    if (this.#closed) throw new MillraceError('UNREACHABLE', 'The master is shutting down.');
    return answer;
  }

  /** Resolves to the first result of `probe` that is not undefined. It is tried now, and after each event. */
  async until<T>(probe: () => T | undefined, signal?: AbortSignal): Promise<T> {
    for (;;) {
      const result = probe();
      if (result !== undefined) return result;
      if (this.#closed) throw new MillraceError('UNREACHABLE', 'The master no longer leads.');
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
    this.#changes.emit('change');
    for (const link of [...this.#workers.values(), ...this.#applications.values()]) link.close();
  }

  /** Finding what has changed takes a walk over all records, so the events that come during one save share the next. */
  #saveThenPerform(records: Records, effects: MasterEffect[]): void {
    if (!this.#unsaved) {
      const covered: MasterEffect[][] = [];
      this.#unsaved = covered;
      this.#stored = this.#stored.then(async () => {
        this.#unsaved = undefined;
        await records.save(this.state);
        this.#performAll(covered.flat());
      });
      this.#stored.catch((error: unknown) => this.#fail(error));
    }
    this.#unsaved.push(effects);
  }

  #performAll(effects: readonly MasterEffect[]): void {
    if (!this.#closed) for (const effect of effects) this.#perform(effect);
  }

  #fail(error: unknown): void {
    this.close();
    this.#failed.reject(error);
  }

  #attach<Out, In>(
    links: Map<Peer, Link<Out, In>>,
    link: Link<Out, In>,
    toEvent: (peer: Peer, message: In) => MasterEvent,
  ): void {
    if (this.#closed) {
      link.close();
      return;
    }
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
        systemClock.after(effect.afterMs, () => this.dispatch(effect.event), { holdsProcess: false });
        break;
      case 'probe':
        probe(effect.address, this.#machine.tickMs, (listening) =>
          this.dispatch({ kind: 'probed', id: effect.id, listening }),
        );
        break;
      case 'log':
        this.#log[effect.level](effect.message);
        break;
      default:
        unreachable(effect);
    }
  }
}
