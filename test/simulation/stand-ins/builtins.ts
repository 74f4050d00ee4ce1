// What the engine may use of the Node modules that reach the outside. Any other export of theirs throws.
import { createHash } from 'node:crypto';
import { isIPv4, isIPv6 } from 'node:net';
import { currentProcess } from '../world/process.js';
import { world } from '../world/world.js';
import { clearTimeout, setImmediate, setTimeout } from './globals.js';

type Subscriber = (message: unknown) => void;

const subscriptions = () => new Map<string, Set<Subscriber>>();
/** The only files that a process writes beside the store are logs, and a driver's note of its progress. */
const notes = () => new Map<string, Uint8Array>();
const notesOfWorker = () => (currentProcess().parent ?? currentProcess()).local(notes);

function subscribersOf(name: string): Set<Subscriber> {
  const all = currentProcess().local(subscriptions);
  if (!all.has(name)) all.set(name, new Set());
  return all.get(name) as Set<Subscriber>;
}

function publish(name: string, message: unknown): void {
  if (world.thread.isDead) return;
  for (const subscriber of subscribersOf(name)) subscriber(message);
  world.emit('published', name, message, currentProcess());
}

function sleep<T>(delayMs: number, value: T, { signal }: { signal?: AbortSignal } = {}): Promise<T> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener('abort', abort);
      resolve(value);
    }, delayMs);
    signal?.addEventListener('abort', abort);
  });
}

const randomBytes = (count: number): Buffer =>
  Buffer.from(Array.from({ length: count }, () => world.random.integer(0, 255)));
const localDiskWork = (): Promise<void> =>
  new Promise((done) => world.after(world.random.span(0.1, 5), world.thread, done));

export const builtins: Record<string, Record<string, unknown>> = {
  'node:crypto': { createHash, randomBytes, randomUUID: () => randomBytes(16).toString('hex') },
  'node:net': { isIPv4, isIPv6 },
  // The real one slows every promise, for the sake of programs that stop or leave work unawaited inside a batch.
  'node:async_hooks': {
    AsyncLocalStorage: class {
      run = (_store: unknown, work: () => unknown) => work();
      getStore = () => undefined;
    },
  },
  'node:tty': { isatty: () => false },
  'node:timers/promises': { setTimeout: sleep, setImmediate: () => new Promise<void>(setImmediate) },
  'node:diagnostics_channel': {
    channel: (name: string) => ({
      hasSubscribers: true,
      publish: (message: unknown) => publish(name, message),
      subscribe: (subscriber: Subscriber) => subscribersOf(name).add(subscriber),
      unsubscribe: (subscriber: Subscriber) => subscribersOf(name).delete(subscriber),
    }),
    subscribe: (name: string, subscriber: Subscriber) => subscribersOf(name).add(subscriber),
    unsubscribe: (name: string, subscriber: Subscriber) => subscribersOf(name).delete(subscriber),
  },
  'node:fs/promises': { mkdir: localDiskWork, rm: localDiskWork },
  'node:fs': {
    openSync: (path: string) => path,
    closeSync() {},
    existsSync: () => false,
    realpathSync: (path: string) => path,
    readFileSync: (path: string) => notesOfWorker().get(path),
    writeSync(file: string | 2, bytes: Buffer) {
      if (world.thread.isDead) return bytes.length;
      if (file === 2) world.note(JSON.parse(bytes.toString()).msg);
      else notesOfWorker().set(file, Buffer.from(bytes));
      return bytes.length;
    },
  },
};
