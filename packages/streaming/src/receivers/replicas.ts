import { createLogger } from '@millrace/common';
import type { ExecutorInfo, ToDriver } from '@millrace/common/generated/executor';
import type { Driver } from '@millrace/driver';

const log = createLogger('receiver');

/** After a copy that no peer took. */
const RETRY_DELAY_MS = 100;

export interface ReplicaOptions {
  readonly wanted: number;
  /** How long a block waits for an executor that is on its way. With the master down, that one may never come. */
  readonly patienceMs: number;
  /** The answer of `isSafe` may have changed. */
  onChange(): void;
}

/** Knows which executors hold one receiver's blocks, and has lost replicas made again. */
export class Replicas {
  readonly #roster: Driver['roster'];
  readonly #options: ReplicaOptions;
  readonly #holders = new Map<string, readonly string[]>();
  /** By block, the executor that is making another replica. An entry may outlast its block. */
  readonly #copiers = new Map<string, string>();
  #retry: NodeJS.Timeout | undefined;
  #patience: NodeJS.Timeout | undefined;
  #outOfPatience = false;
  #warned = false;

  constructor(roster: Driver['roster'], options: ReplicaOptions) {
    this.#roster = roster;
    this.#options = options;
    roster.on('added', this.#onAdded).on('changed', this.#repair).on('message', this.#onMessage);
  }

  add(id: string, holders: readonly string[]): void {
    this.#hold(id, holders);
  }

  holdersOf(id: string): readonly string[] {
    return this.#holders.get(id) ?? [];
  }

  /** Whether the block has all the replicas that it can get, on as many workers as it can. */
  isSafe(id: string): boolean {
    const { wanted } = this.#options;
    const holders = this.holdersOf(id);
    if (holders.length === 0 || this.#canImprove(holders)) return false;
    if (this.#workersOf(holders) >= wanted) return true;
    if (this.#roster.expectsMore && !this.#outOfPatience) {
      this.#patience ??= setTimeout(this.#losePatience, this.#options.patienceMs).unref();
      return false;
    }
    // In local mode the executor lives and dies with the driver, so a replica would protect nothing.
    if (holders.length < wanted && !this.#warned && this.#roster.all.some(({ info }) => info.address !== '')) {
      this.#warned = true;
      log.warn(`Received blocks have only ${holders.length} of ${wanted} replicas, since there are no more executors.`);
    }
    return true;
  }

  /** Takes ids of blocks, or names of groups. */
  release(names: readonly string[]): void {
    for (const name of names) this.#holders.delete(name);
    if (names.length === 0) return;
    for (const executor of this.#roster.all) executor.release({ blocks: [...names], residents: [] });
  }

  close(): void {
    clearTimeout(this.#retry);
    clearTimeout(this.#patience);
    this.#roster.off('added', this.#onAdded).off('changed', this.#repair).off('message', this.#onMessage);
  }

  #workersOf(executorIds: readonly string[]): number {
    return new Set(executorIds.map((id) => this.#roster.get(id)?.info.workerId)).size;
  }

  /** A worker's executors die together, so a block that is on too few workers gets another replica too. */
  #canImprove(holders: readonly string[]): boolean {
    const { wanted } = this.#options;
    const all = this.#roster.all.map(({ info }) => info.id);
    return (
      holders.length < Math.min(wanted, all.length) || this.#workersOf(holders) < Math.min(wanted, this.#workersOf(all))
    );
  }

  #hold(id: string, candidates: readonly string[]): void {
    const holders = candidates.filter((holder) => this.#roster.get(holder));
    const [copier] = holders;
    if (copier === undefined) return void this.#holders.delete(id);
    this.#holders.set(id, holders);
    if (this.#copiers.has(id) || !this.#canImprove(holders)) return;
    this.#copiers.set(id, copier);
    this.#roster.get(copier)?.send({ $case: 'copyBlock', value: { id, holders } });
  }

  readonly #onAdded = (): void => {
    clearTimeout(this.#patience);
    this.#patience = undefined;
    this.#outOfPatience = false;
    this.#warned = false;
  };

  readonly #losePatience = (): void => {
    this.#outOfPatience = true;
    this.#options.onChange();
  };

  readonly #repair = (): void => {
    clearTimeout(this.#retry);
    this.#retry = undefined;
    for (const [id, copier] of this.#copiers) if (!this.#roster.get(copier)) this.#copiers.delete(id);
    for (const [id, holders] of this.#holders) this.#hold(id, holders);
    this.#options.onChange();
  };

  readonly #onMessage = (_: ExecutorInfo, { $case, value }: NonNullable<ToDriver['message']>): void => {
    if ($case !== 'blockCopied' || !this.#copiers.delete(value.id)) return;
    const holders = this.#holders.get(value.id);
    if (!holders) {
      // The block's release may have reached the new holder before the copy did.
      this.release([value.id]);
    } else if (value.holder === undefined || !this.#roster.get(value.holder)) {
      this.#retry ??= setTimeout(this.#repair, RETRY_DELAY_MS).unref();
    } else {
      this.#hold(value.id, [...holders, value.holder]);
      this.#options.onChange();
    }
  };
}
