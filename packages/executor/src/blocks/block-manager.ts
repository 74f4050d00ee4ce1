import { createLogger, errorMessage } from '@millrace/common';
import type { ExecutorInfo, Peers } from '@millrace/common/generated/executor';
import { BlockMissingError, type BlockRange, type StorageLevel } from '@millrace/dataflow';
import type { BlockStore, Medium } from './block-store.js';
import { Peer } from './exchange.js';

const log = createLogger('executor');

/** Reads and writes blocks for this executor's threads, wherever in the application the blocks are. */
export class BlockManager {
  readonly store: BlockStore;
  readonly #selfId: string;
  readonly #timeoutMs: number;
  readonly #peers = new Map<string, Peer>();
  readonly #executors = new Map<string, ExecutorInfo>();

  constructor(selfId: string, store: BlockStore, timeoutMs: number) {
    this.#selfId = selfId;
    this.store = store;
    this.#timeoutMs = timeoutMs;
  }

  updatePeers({ joined, left }: Peers): void {
    for (const executor of joined) this.#executors.set(executor.id, executor);
    for (const id of left) {
      this.#executors.delete(id);
      this.#peers.get(id)?.close();
      this.#peers.delete(id);
    }
  }

  close(): void {
    this.updatePeers({ joined: [], left: [...this.#executors.keys()] });
  }

  /** Resolves to the executors that hold the block. */
  async put(id: string, bytes: Uint8Array, level: StorageLevel): Promise<string[]> {
    const holders = (await this.store.put(id, bytes, level)) ? [this.#selfId] : [];
    while (holders.length > 0 && holders.length < level.replicas) {
      const holder = await this.#replicate(id, bytes, level, holders);
      if (holder === undefined) break;
      holders.push(holder);
    }
    return holders;
  }

  /** Makes one more replica of a block that is here. Resolves to the executor that took it, if any did. */
  async copy(id: string, holders: readonly string[]): Promise<string | undefined> {
    const medium = this.store.mediumOf(id);
    const bytes = await this.store.read({ id, start: 0 });
    return medium && bytes && this.#replicate(id, bytes, medium, holders);
  }

  /** The bytes of each range, with one request to each executor. A holder that fails is replaced by the next. */
  async read(ranges: readonly BlockRange[], failed: ReadonlyMap<string, string> = new Map()): Promise<Uint8Array[]> {
    const byHolder = new Map<string, number[]>();
    for (const [index, range] of ranges.entries()) {
      const holder = this.#chooseHolder(range, failed);
      const indexes = byHolder.get(holder) ?? [];
      indexes.push(index);
      byHolder.set(holder, indexes);
    }
    const results: Uint8Array[] = new Array(ranges.length);
    const fetches = [...byHolder].map(async ([holder, indexes]) => {
      const wanted = indexes.map((index) => ranges[index] as BlockRange);
      const parts = await this.#readFrom(holder, wanted).catch((error: unknown) =>
        this.read(wanted, new Map(failed).set(holder, errorMessage(error))),
      );
      for (const [at, index] of indexes.entries()) results[index] = parts[at] as Uint8Array;
    });
    await Promise.all(fetches);
    return results;
  }

  #chooseHolder({ id, holders }: BlockRange, failed: ReadonlyMap<string, string>): string {
    const left = holders.filter((holder) => !failed.has(holder));
    const holder = left.includes(this.#selfId) ? this.#selfId : left[0];
    if (holder !== undefined) return holder;
    const reasons = holders.map((tried) => ` Executor ${tried}: ${failed.get(tried)}`).join('');
    throw new BlockMissingError(id, holders, `Block ${id} could not be read.${reasons}`);
  }

  async #readFrom(holder: string, ranges: BlockRange[]): Promise<Uint8Array[]> {
    if (holder !== this.#selfId) return this.#peer(holder).read(ranges);
    const parts: Uint8Array[] = [];
    for (const range of ranges) {
      const part = await this.store.read(range);
      if (!part) throw new Error(`It does not hold ${range.id}.`);
      parts.push(part);
    }
    return parts;
  }

  /** Peers on other workers come first, since a worker's executors die together. */
  async #replicate(
    id: string,
    bytes: Uint8Array,
    medium: Medium,
    holders: readonly string[],
  ): Promise<string | undefined> {
    const all = [...this.#executors.values()];
    const next = all.findIndex((executor) => executor.id === this.#selfId) + 1;
    const ring = [...all.slice(next), ...all.slice(0, next)].filter((executor) => !holders.includes(executor.id));
    const used = new Set(holders.map((holder) => this.#executors.get(holder)?.workerId));
    for (const candidate of ring.sort((a, b) => Number(used.has(a.workerId)) - Number(used.has(b.workerId)))) {
      try {
        await this.#peer(candidate.id).write(id, bytes, medium);
        return candidate.id;
      } catch (error) {
        log.debug(`Executor ${candidate.id} did not take a replica of ${id}: ${errorMessage(error)}`);
      }
    }
    return undefined;
  }

  #peer(executorId: string): Peer {
    const executor = this.#executors.get(executorId);
    if (!executor) throw new Error('It has left the application.');
    const peer = this.#peers.get(executorId) ?? new Peer(executor.address, this.#timeoutMs);
    this.#peers.set(executorId, peer);
    return peer;
  }
}
