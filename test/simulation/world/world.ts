// The simulated clock. One event runs at a time, on one simulated thread, with all the promise callbacks that follow it.
import { EventEmitter } from 'node:events';
import { performance } from 'node:perf_hooks';
import realProcess from 'node:process';
import { setImmediate } from 'node:timers';
import { Agenda, type Appointment } from './agenda.js';
import type { Process, Thread } from './process.js';
import { Random } from './random.js';

/** Node runs promise callbacks, and reports rejections, between two immediates. Queuing many saves turns of its loop. */
const STEPS_PER_TURN = 64;

export interface Event extends Appointment {
  /** Unset for what the network, the store and the faults do, which nothing can freeze or kill. */
  readonly thread: Thread | undefined;
  run: (() => void) | undefined;
}

/** What the checks and the faults can watch. */
interface Sightings {
  started: [process: Process];
  published: [channel: string, message: unknown, process: Process];
  /** A change has been asked of the store, and later has taken effect. */
  storing: [path: string, process: Process];
  stored: [path: string, process: Process, verb: string];
  failed: [error: unknown, process: Process];
}

export class Violation extends Error {
  override readonly name = 'Violation';
  readonly rule: string;

  constructor(rule: string, detail: string) {
    super(`${rule}: ${detail}`);
    this.rule = rule;
  }
}

export interface WorldOptions {
  readonly seed: number;
  readonly trace?: ((line: string) => void) | undefined;
  /** Told of the real time that each event took. */
  readonly meter?: ((thread: Thread, realMs: number) => void) | undefined;
}

/** The run under way. */
export let world: World;

export class World extends EventEmitter<Sightings> {
  readonly random: Random;
  readonly processes = new Set<Process>();
  nowMs = 0;
  events = 0;
  /** Of the time and the thread of every event so far. */
  digest = 0;
  lastPid = 0;
  readonly #options: WorldOptions;
  readonly #agenda = new Agenda<Event>();
  #thread: Thread | undefined;
  #serial = 0;
  #outcome: { readonly violation: Violation | undefined } | undefined;

  constructor(options: WorldOptions) {
    super();
    this.setMaxListeners(0);
    this.#options = options;
    this.random = new Random(options.seed);
    world = this;
  }

  /** The thread whose code is running. */
  get thread(): Thread {
    if (this.#thread) return this.#thread;
    throw new Error('Code that belongs to a process ran outside any.');
  }

  after(delayMs: number, thread: Thread | undefined, run: () => void): Event {
    const event = { atMs: this.nowMs + delayMs, serial: this.#serial++, thread, run };
    this.#agenda.add(event);
    return event;
  }

  /** For a frozen process that wakes. The event stays the same object, so that it can still be cancelled. */
  requeue(event: Event): void {
    this.#agenda.add(Object.assign(event, { atMs: this.nowMs, serial: this.#serial++ }));
  }

  get isTracing(): boolean {
    return this.#options.trace !== undefined;
  }

  note(text: string): void {
    this.#options.trace?.(`${this.nowMs.toFixed(1).padStart(9)} ${this.#thread?.process.name ?? '*'}: ${text}`);
  }

  /** The first outcome stands. */
  end(violation?: Violation): void {
    this.#outcome ??= { violation };
  }

  violate(rule: string, detail: string): void {
    this.end(new Violation(rule, detail));
  }

  /** Resolves when something has called `end`. */
  run(): Promise<Violation | undefined> {
    const { meter } = this.#options;
    realProcess.on('unhandledRejection', this.#crashed);
    return new Promise((resolve) => {
      let sinceMs = 0;
      const step = (): void => {
        if (meter && this.#thread) meter(this.#thread, performance.now() - sinceMs);
        if (meter) sinceMs = performance.now();
        this.#step();
      };
      const turn = (): void => {
        if (this.#outcome) {
          realProcess.off('unhandledRejection', this.#crashed);
          resolve(this.#outcome.violation);
          return;
        }
        for (let count = 0; count < STEPS_PER_TURN; count++) setImmediate(step);
        setImmediate(turn);
      };
      turn();
    });
  }

  /** Runs events up to and including the next one of a thread. */
  #step(): void {
    this.#thread = undefined;
    while (!this.#outcome && !this.#thread) {
      const event = this.#agenda.take();
      if (!event) this.violate('progress', 'nothing is left to happen');
      if (!event?.run || event.thread?.isDead) continue;
      this.nowMs = event.atMs;
      if (event.thread?.process.holdIfFrozen(event)) continue;
      this.#thread = event.thread;
      this.events++;
      this.digest = Math.imul(this.digest ^ (event.atMs * 1024) ^ (event.thread?.process.pid ?? 0), 0x01000193) >>> 0;
      try {
        event.run();
      } catch (error) {
        this.#crashed(error);
      }
    }
  }

  /** Code runs on to the end of its event after its thread has died, and nothing that it does then counts. */
  readonly #crashed = (error: unknown): void => {
    if (this.#thread?.isDead) return;
    const text = error instanceof Error ? error.stack : String(error);
    this.violate('no crash', `${this.#thread?.process.name ?? 'the simulator'} did not handle ${text}`);
  };
}
