import type { Config } from '@millrace/common';
import type { BlockMissing, ShuffleBlock } from '@millrace/common/generated/executor';
import type { StorageLevel } from '../storage-level.js';

/** A block, or the bytes of it from `start` up to `end`, and the executors to ask for it. */
export interface BlockRange {
  readonly id: string;
  readonly holders: readonly string[];
  readonly start: number;
  readonly end: number | undefined;
}

/** No holder could supply a block. The driver answers by making it again, so this is not the task's own failure. */
export class BlockMissingError extends Error {
  override readonly name = 'BlockMissingError';
  readonly blockId: string;
  readonly holders: readonly string[];

  constructor(blockId: string, holders: readonly string[], reason: string) {
    super(reason);
    this.blockId = blockId;
    this.holders = holders;
  }

  toWire(): BlockMissing {
    return { blockId: this.blockId, holders: [...this.holders], reason: this.message };
  }
}

/** What an executor offers to the code on one of its threads. */
export interface ThreadHost {
  readonly executorId: string;
  readonly config: Config;
  /** For spilled data. It may not exist yet. */
  readonly scratchDir: string;
  /** The heap that one operator may fill before it spills. */
  readonly spillBytes: number;
  /** Values that outlive a task, by `<group>/<name>`. The driver says when to drop them. */
  readonly residents: Map<string, unknown>;
  /**
   * Takes `bytes` over: the caller must not touch them again. Resolves to the executors that hold the block, which
   * are fewer than the level asks for when peers are lacking, and none when a memory-only block does not fit.
   */
  putBlock(id: string, bytes: Uint8Array, level: StorageLevel): Promise<string[]>;
  /** Rejects with a `BlockMissingError`. */
  readBlocks(ranges: readonly BlockRange[]): Promise<Uint8Array[]>;
}

/** One attempt at one partition of a stage. */
export interface Task {
  readonly host: ThreadHost;
  /** Unique within one run of the driver. */
  readonly id: number;
  readonly partition: number;
  /** From 0. */
  readonly attempt: number;
  /** Fires when the driver no longer wants the result. */
  readonly signal: AbortSignal;
  /** A map task lists here what it wrote. */
  readonly shuffleBlocks: ShuffleBlock[];
}
