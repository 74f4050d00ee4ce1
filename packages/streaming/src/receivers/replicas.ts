import { createLogger } from '@millrace/common';
import type { ExecutorInfo, ToDriver } from '@millrace/common/generated/executor';
import type { Driver } from '@millrace/driver';

const log = createLogger('receiver');

/** After a copy that no peer took. */
const RETRY_DELAY_MS = 100;

interface Held {
  holders: string[];
  /** The executor that is making another replica. */
  copier?: string | undefined;
}

export interface ReplicaListener {
  /** The last replicas of these blocks are gone. */
  onLost(blockIds: string[]): void;
  /** The answer of `isSafe` may have changed. */
  onChange(): void;
}

/** Knows which executors hold one receiver's blocks, and has lost replicas made again. */
export class Replicas {
  readonly #driver: Driver;
  readonly #wanted: number;
  readonly #listener: ReplicaListener;
  readonly #blocks = new Map<string, Held>();
  #retry: NodeJS.Timeout | undefined;
  #warned = false;

  constructor(driver: Driver, wanted: number, listener: ReplicaListener) {
    this.#driver = driver;
    this.#wanted = wanted;
    this.#listener = listener;
    driver.roster.on('changed', this.#repair).on('message', this.#onMessage);
  }

  add(id: string, holders: readonly string[]): void {
    const block = { holders: holders.filter((holder) => this.#driver.roster.get(holder)) };
    this.#blocks.set(id, block);
    this.#copyIfShort(id, block);
  }

  holdersOf(id: string): readonly string[] {
    return this.#blocks.get(id)?.holders ?? [];
  }

  /** Whether the block has all the replicas that it can get. An executor that is on its way is waited for. */
  isSafe(id: string): boolean {
    const { roster } = this.#driver;
    const replicas = this.holdersOf(id).length;
    if (replicas >= this.#wanted) return true;
    if (replicas === 0 || replicas < roster.all.length || roster.expectsMore) return false;
    // In local mode the executor lives and dies with the driver, so a replica would protect nothing.
    if (!this.#warned && roster.all.some(({ info }) => info.address !== '')) {
      log.warn(`Received blocks have only ${replicas} of ${this.#wanted} replicas, since there are no more executors.`);
    }
    this.#warned = true;
    return true;
  }

  /** Takes ids of blocks, or names of groups. */
  release(names: readonly string[]): void {
    for (const name of names) this.#blocks.delete(name);
    if (names.length === 0) return;
    for (const executor of this.#driver.roster.all) executor.release({ blocks: [...names], residents: [] });
  }

  close(): void {
    clearTimeout(this.#retry);
    this.#driver.roster.off('changed', this.#repair).off('message', this.#onMessage);
  }

  readonly #repair = (): void => {
    const { roster } = this.#driver;
    const lost: string[] = [];
    for (const [id, block] of this.#blocks) {
      block.holders = block.holders.filter((holder) => roster.get(holder));
      if (block.copier !== undefined && !roster.get(block.copier)) block.copier = undefined;
      if (block.holders.length === 0 && this.#blocks.delete(id)) lost.push(id);
      else this.#copyIfShort(id, block);
    }
    if (lost.length > 0) this.#listener.onLost(lost);
    this.#listener.onChange();
  };

  #copyIfShort(id: string, block: Held): void {
    const { roster } = this.#driver;
    const { holders } = block;
    if (block.copier !== undefined || holders.length >= Math.min(this.#wanted, roster.all.length)) return;
    block.copier = holders[0];
    roster.get(block.copier ?? '')?.send({ $case: 'copyBlock', value: { id, holders } });
  }

  readonly #onMessage = (_: ExecutorInfo, { $case, value }: NonNullable<ToDriver['message']>): void => {
    if ($case !== 'blockCopied') return;
    const block = this.#blocks.get(value.id);
    if (!block) return;
    block.copier = undefined;
    if (value.holder === undefined || !this.#driver.roster.get(value.holder)) {
      clearTimeout(this.#retry);
      this.#retry = setTimeout(this.#repair, RETRY_DELAY_MS).unref();
      return;
    }
    block.holders = [...block.holders, value.holder];
    this.#copyIfShort(value.id, block);
    this.#listener.onChange();
  };
}
