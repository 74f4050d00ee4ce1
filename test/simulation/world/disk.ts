// The storage that all hosts share: a tree of files, and the requests that reach it over the network.
import { MillraceError } from '@millrace/common';
import { network } from './network.js';
import { Host } from './process.js';
import { world } from './world.js';

export interface File {
  bytes: Uint8Array;
  modifiedMs: number;
  readonly id: number;
}

type Folder = Map<string, File | Folder>;

export interface Request<T> {
  readonly verb: string;
  readonly path: string;
  readonly changes: boolean;
  apply(): T;
  /** What may be left when its writer dies, or it fails, halfway. */
  tear?(): void;
}

/** What becomes of a request in a time of trouble. The caller cannot tell the failures apart. */
const FAILURES = ['neverApplied', 'neverApplied', 'applied', 'applied', 'appliedLater'] as const;

export const START_OF_TIME_MS = 1_800_000_000_000;

/** The storage of the run under way. */
export let disk: Disk;

export class Disk {
  readonly host = new Host('store');
  /** Like an object store: no appends, and a rename is a copy and then a removal. */
  readonly isBucket: boolean;
  failureShare = 0;
  /** The most that a request waits to be served. */
  slownessMs = 0;
  readonly #root: Folder = new Map();
  /** Removals are not durable. */
  #removed: { readonly path: string; readonly file: File; readonly atMs: number }[] = [];
  #lastId = 0;

  constructor(isBucket: boolean) {
    this.isBucket = isBucket;
    disk = this;
  }

  find(path: string): File | Folder | undefined {
    let node: File | Folder | undefined = this.#root;
    for (const name of path.split('/').slice(1)) node = node instanceof Map ? node.get(name) : undefined;
    return node;
  }

  file(path: string): File {
    const node = this.find(path);
    if (node && !(node instanceof Map)) return node;
    throw new MillraceError('NOT_FOUND', `${path} does not exist.`);
  }

  names(path: string): string[] {
    const node = this.find(path);
    return node instanceof Map ? [...node.keys()].sort() : [];
  }

  /** The paths of all files under a folder. */
  walk(path: string): string[] {
    return this.find(path) instanceof Map ? this.names(path).flatMap((name) => this.walk(`${path}/${name}`)) : [path];
  }

  put(path: string, bytes: Uint8Array): File {
    const file = { bytes, modifiedMs: Math.floor(START_OF_TIME_MS + world.nowMs), id: ++this.#lastId };
    this.#place(path, file);
    return file;
  }

  move(from: string, to: string): void {
    this.#place(to, this.file(from));
    this.#unlink(from);
  }

  remove(path: string): void {
    const node = this.find(path);
    if (node && !(node instanceof Map) && !this.isBucket) this.#removed.push({ path, file: node, atMs: world.nowMs });
    this.#unlink(path);
  }

  /** Some of what was removed in the last seconds comes back. */
  losePower(): void {
    for (const { path, file, atMs } of this.#removed.splice(0)) {
      if (atMs > world.nowMs - 5000 && !this.find(path) && world.random.chance(0.5)) this.#place(path, file);
    }
  }

  /** Settles on the calling thread, unless that has died. */
  serve<T>(request: Request<T>): Promise<T> {
    const { thread, random } = world;
    const { process } = thread;
    const { verb, path, changes } = request;
    return new Promise((resolve, reject) => {
      const answer = (settle: () => void): void =>
        network.carry(this.host, process.host, () => world.after(0, thread, settle));
      const apply = (): (() => void) => {
        try {
          const result = request.apply();
          if (changes) world.emit('stored', path, process, verb);
          if (changes && world.isTracing) world.note(`${verb} ${path} by ${process.name}`);
          return () => resolve(result);
        } catch (error) {
          return () => reject(error);
        }
      };
      const arrive = (): void => {
        if (thread.isDead && random.chance(0.5)) request.tear?.();
        else if (this.failureShare > 0 && random.chance(this.failureShare)) fail();
        else answer(apply());
      };
      const fail = (): void => {
        const failure = random.pick(FAILURES);
        world.note(`${verb} ${path} by ${process.name} fails: ${failure}`);
        if (failure === 'neverApplied') request.tear?.();
        else if (failure === 'applied') apply();
        else world.after(random.span(1, 5000), undefined, apply);
        answer(() => reject(new MillraceError('STORE_FAILED', `Cannot ${verb} ${path}.`)));
      };
      if (thread.isDead) return;
      network.carry(process.host, this.host, () =>
        this.slownessMs > 0 ? world.after(random.span(1, this.slownessMs), undefined, arrive) : arrive(),
      );
      if (changes) world.emit('storing', path, process);
    });
  }

  #place(path: string, file: File): void {
    const names = path.split('/').slice(1);
    let folder = this.#root;
    for (const name of names.slice(0, -1)) {
      if (!folder.has(name)) folder.set(name, new Map());
      folder = folder.get(name) as Folder;
    }
    folder.set(names.at(-1) as string, file);
  }

  #unlink(path: string): void {
    const cut = path.lastIndexOf('/');
    const folder = this.find(path.slice(0, cut));
    if (folder instanceof Map) folder.delete(path.slice(cut + 1));
  }
}
