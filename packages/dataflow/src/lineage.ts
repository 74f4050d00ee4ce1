import type { Engine } from './engine.js';
import { type Consumer, cacheGroup, type Node, type NodeSpec } from './node.js';
import type { StorageLevel } from './storage-level.js';

/**
 * Owns all that derives from a stream's input, so that the stream can free it batch by batch rather than when the
 * garbage collector gets to it.
 */
export interface Scope {
  /** Cancels the scope's jobs. */
  readonly signal: AbortSignal;
  ownShuffle(group: string): void;
  ownCache(lineage: Lineage<unknown>): void;
}

/**
 * A node that is yet to be planned. Transformations are synchronous, but a node may depend on a listing, a sample or
 * the size of the cluster, so it is built when an action first needs it.
 */
export class Lineage<T> {
  readonly engine: Engine;
  readonly scope: Scope | undefined;
  readonly id: number;
  readonly #build: () => Promise<NodeSpec<T>>;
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
    return this.engine.runJob({
      name,
      node,
      consumer,
      partitions: partitions ?? Array.from({ length: node.partitions }, (_, index) => index),
      signal: this.scope?.signal,
    });
  }
}
