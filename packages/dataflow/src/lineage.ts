import type { Engine } from './engine.js';
import { type Consumer, cacheGroup, call, type KernelInput, type Node, type NodeSpec, oneToOne } from './node.js';
import { maxResultBytes } from './result-limit.js';
import type { StorageLevel } from './storage-level.js';
import type { BadRecordLog } from './task/bad-records.js';
import type { Flow } from './task/flow.js';

/**
 * Owns all that derives from a stream's input, so that the stream can free it batch by batch rather than when the
 * garbage collector gets to it.
 */
export interface Scope {
  /** Cancels the scope's jobs. */
  readonly signal: AbortSignal;
  readonly badRecords?: BadRecordLog | undefined;
  noteJob?(): void;
  /** Hears of each action as the program calls it. */
  noteAction?(done: Promise<unknown>): void;
  ownShuffle(group: string): void;
  ownCache(lineage: Lineage<unknown>): void;
}

/** The same partitions under another id. They are read from `node`'s cache if it has one. */
export function alias<T>(node: Node<T>, name = node.name): NodeSpec<T> {
  const { partitions, partitioner } = node;
  return { name, partitions, partitioner, dependencies: oneToOne(node), compute: call(aliasKernel<T>, undefined) };
}

export const aliasKernel = <T>(_: undefined, { inputs }: KernelInput): Flow<T> => inputs[0] as Flow<T>;

/** Made out here, so that the closure holds nothing else. */
const constant =
  <T>(value: T) =>
  async (): Promise<T> =>
    value;

/**
 * A node that is yet to be planned. Transformations are synchronous, but a node may depend on a listing, a sample or
 * the size of the cluster, so it is built when an action first needs it.
 */
export class Lineage<T> {
  readonly engine: Engine;
  readonly scope: Scope | undefined;
  readonly id: number;
  #build: () => Promise<NodeSpec<T>>;
  #planning: Promise<Node<T>> | undefined;
  #node: Node<T> | undefined;
  #storage: StorageLevel | undefined;

  constructor(engine: Engine, build: () => Promise<NodeSpec<T>>, scope?: Scope) {
    this.engine = engine;
    this.scope = scope;
    this.id = engine.nextId();
    this.#build = build;
  }

  get storage(): StorageLevel | undefined {
    return this.#storage;
  }

  node(): Promise<Node<T>> {
    // Starting from a fresh stack lets a lineage be as long as it likes.
    this.#planning ??= Promise.resolve()
      .then(this.#build)
      .then(
        (spec) => {
          this.#node = { ...spec, id: this.id, storage: undefined };
          this.setStorage(this.#storage);
          return this.#node;
        },
        (error: unknown) => {
          this.#planning = undefined;
          throw error;
        },
      );
    return this.#planning;
  }

  /** A lineage built from this one, and from `others` if it has several parents. */
  derive<U>(
    build: (parent: Node<T>) => NodeSpec<U> | Promise<NodeSpec<U>>,
    others: readonly Lineage<unknown>[] = [],
  ): Lineage<U> {
    const scope = this.scope ?? others.find((other) => other.scope)?.scope;
    return new Lineage(this.engine, async () => build(await this.node()), scope);
  }

  /**
   * From the next action on, the node is what `replace` makes of the present one, which is then forgotten with all its
   * ancestors. Lineages that were planned from this one already keep the old node.
   */
  cut(replace: (original: Lineage<T>) => Promise<NodeSpec<T>>): void {
    const [build, planning] = [this.#build, this.#planning];
    const original = new Lineage(this.engine, planning ? async () => alias(await planning) : build, this.scope);
    this.#planning = undefined;
    this.#build = async () => {
      const spec = await replace(original);
      this.#build = constant(spec);
      return spec;
    };
  }

  /** Starts caching the partitions, or with `undefined` frees them. */
  setStorage(level: StorageLevel | undefined): void {
    this.#storage = level;
    const node = this.#node;
    if (!node) return;
    if (level && !node.storage) this.engine.releaseWith(node, cacheGroup(node.id));
    if (!level && node.storage) this.engine.release(cacheGroup(node.id));
    node.storage = level;
  }

  /** Runs `consumer` on the given partitions, or on all. */
  async run<Result>(name: string, consumer: Consumer<T, Result>, partitions?: readonly number[]): Promise<Result[]> {
    const node = await this.node();
    this.scope?.noteJob?.();
    return this.engine.runJob({
      name,
      node,
      consumer,
      partitions: partitions ?? Array.from({ length: node.partitions }, (_, index) => index),
      signal: this.scope?.signal,
      maxResultBytes: maxResultBytes(this.engine.config),
      badRecords: this.scope?.badRecords,
    });
  }
}
