import { EventEmitter } from 'node:events';
import { type Event, world } from './world.js';

export class Host {
  readonly name: string;
  /** How far its wall clock is ahead. Timers go by the true time. */
  skewMs = 0;
  lastPort = 40_000;

  constructor(name: string) {
    this.name = name;
  }

  get processes(): Process[] {
    return [...world.processes].filter(({ host }) => host === this);
  }
}

export class Thread {
  readonly process: Process;
  /** The system frees these when the thread goes. */
  readonly handles = new Set<() => void>();
  isDead: boolean;

  constructor(process: Process) {
    this.process = process;
    this.isDead = process.exit !== undefined;
    process.threads.add(this);
  }

  end(): void {
    this.isDead = true;
    this.process.threads.delete(this);
    for (const free of [...this.handles]) free();
  }
}

export type Role = 'master' | 'worker' | 'driver' | 'executor' | 'outsider';

export interface Exit {
  readonly code?: number;
  readonly signal?: NodeJS.Signals;
}

export interface ProcessOptions {
  readonly role: Role;
  readonly host: Host;
  /** A child dies with its parent, and takes cores from it. */
  readonly parent?: Process;
  readonly cores?: number;
}

export class Process {
  readonly pid = ++world.lastPid;
  readonly name: string;
  readonly role: Role;
  readonly host: Host;
  readonly parent: Process | undefined;
  readonly children = new Set<Process>();
  readonly cores: number;
  readonly threads = new Set<Thread>();
  readonly main: Thread;
  readonly signals = new EventEmitter().setMaxListeners(0);
  exitCode: number | undefined;
  exit: Exit | undefined;
  frozenSinceMs: number | undefined;
  readonly #locals = new Map<unknown, unknown>();
  #freezes = 0;
  #held: Event[] = [];

  constructor({ role, host, parent, cores = 0 }: ProcessOptions) {
    this.name = `${role}${this.pid}@${host.name}`;
    this.role = role;
    this.host = host;
    this.parent = parent;
    this.cores = cores;
    this.main = new Thread(this);
    parent?.children.add(this);
    world.processes.add(this);
    world.emit('started', this);
  }

  /** This process's own value of what `make` makes, as a module's variable would be. */
  local<T>(make: () => T): T {
    if (!this.#locals.has(make)) this.#locals.set(make, make());
    return this.#locals.get(make) as T;
  }

  onExit(listener: () => void): void {
    this.main.handles.add(listener);
  }

  end(exit: Exit): void {
    if (this.exit) return;
    world.note(`${this.name} ends with ${exit.signal ?? exit.code}`);
    this.exit = exit;
    world.processes.delete(this);
    this.parent?.children.delete(this);
    for (const thread of [...this.threads]) thread.end();
    // A child ends itself when its lifeline closes, which a frozen one cannot do yet.
    for (const child of this.children)
      world.after(world.random.span(0.1, 20), child.main, () => child.signal('SIGKILL'));
  }

  signal(signal: NodeJS.Signals): void {
    if (signal === 'SIGKILL') this.end({ signal });
    else world.after(0.1, this.main, () => this.signals.emit(signal) || this.end({ signal }));
  }

  freeze(forMs: number): void {
    this.#freezes++;
    this.frozenSinceMs ??= world.nowMs;
    world.after(forMs, undefined, () => {
      if (--this.#freezes > 0) return;
      if (!this.exit) world.note(`${this.name} wakes`);
      this.frozenSinceMs = undefined;
      for (const event of this.#held.splice(0)) world.requeue(event);
    });
  }

  holdIfFrozen(event: Event): boolean {
    if (this.#freezes > 0) this.#held.push(event);
    return this.#freezes > 0;
  }
}

export const currentProcess = (): Process => world.thread.process;
