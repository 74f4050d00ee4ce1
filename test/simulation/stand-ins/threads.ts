// `node:worker_threads`. The only thread that the engine starts in a simulation is an executor's.
import { EventEmitter } from 'node:events';
import { serveThread, type ThreadSetup } from '@millrace/executor/thread';
import { currentProcess, Thread } from '../world/process.js';
import { world } from '../world/world.js';

export const isMainThread = true;
export const getEnvironmentData = (): undefined => undefined;
export const setEnvironmentData = (): void => {};
/** Of the thread that is starting. */
export let parentPort: unknown;

/** Code takes no simulated time, so a thread's slowness shows as a delay of what it says. */
export const pace = () => ({ mostMs: 3 });

/** Returns the function that posts to a thread, in order. */
function port(to: Thread, receiver: EventEmitter, startMs: number, delayMs: () => number) {
  let freeAtMs = startMs;
  return (message: unknown): void => {
    if (world.thread.isDead) return;
    freeAtMs = Math.max(freeAtMs, world.nowMs + delayMs()) + 1e-3;
    world.after(freeAtMs - world.nowMs, to, () => receiver.emit('message', message));
  };
}

export class Worker extends EventEmitter {
  readonly postMessage: (message: unknown) => void;
  readonly #parent = world.thread;
  readonly #thread = new Thread(currentProcess());

  constructor(_entry: URL, { workerData }: { workerData: ThreadSetup }) {
    super();
    const { random } = world;
    const speed = currentProcess().local(pace);
    const startUpMs = random.span(10, 100);
    const inside = Object.assign(new EventEmitter(), {
      postMessage: port(this.#parent, this, 0, () => random.span(0.05, speed.mostMs)),
    });
    this.postMessage = port(this.#thread, inside, world.nowMs + startUpMs, () => 0.02);
    this.#thread.handles.add(() => world.after(1, this.#parent, () => this.emit('exit', 1)));
    world.after(startUpMs, this.#thread, () => {
      parentPort = inside;
      serveThread(workerData);
    });
  }

  async terminate(): Promise<void> {
    if (!this.#thread.isDead) this.#thread.end();
  }

  unref(): void {}
}
