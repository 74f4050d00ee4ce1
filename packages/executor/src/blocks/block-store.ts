import { mkdir, open, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { errorMessage, MillraceError } from '@millrace/common';
import type { BlockSlice } from '@millrace/common/generated/executor';

export interface Medium {
  readonly memory: boolean;
  readonly disk: boolean;
}

interface Block {
  readonly medium: Medium;
  readonly length: number;
  /** Present while it is in memory, or on its way to disk. */
  bytes: Uint8Array | undefined;
  /** Resolves to its file, once written. */
  file?: Promise<string>;
}

const groupOf = (id: string): string => id.slice(0, id.indexOf('/'));

/**
 * Holds blocks in memory up to a limit. Beyond it, the oldest that may go to disk do. Files are scratch: a block that
 * matters has a replica, a log entry or a lineage.
 */
export class BlockStore {
  readonly #dir: string;
  readonly #limitBytes: number;
  readonly #groups = new Map<string, Map<string, Block>>();
  /** The blocks that count against the limit, oldest first. */
  readonly #inMemory = new Set<Block>();
  #usedBytes = 0;
  /** The part of `usedBytes` that cannot be moved to disk. */
  #pinnedBytes = 0;
  #files = 0;

  constructor(dir: string, limitBytes: number) {
    this.#dir = dir;
    this.#limitBytes = limitBytes;
  }

  /**
   * The block can be read at once. The promise holds the writer back until room has been made, and resolves to false
   * when a memory-only block does not fit.
   */
  async put(id: string, bytes: Uint8Array, medium: Medium): Promise<boolean> {
    this.release(id);
    if (!medium.disk && this.#pinnedBytes + bytes.length > this.#limitBytes) return false;
    const block: Block = { medium, length: bytes.length, bytes };
    const group = this.#groups.get(groupOf(id)) ?? new Map<string, Block>();
    this.#groups.set(groupOf(id), group.set(id, block));
    this.#inMemory.add(block);
    this.#usedBytes += block.length;
    if (!medium.disk) this.#pinnedBytes += block.length;
    const spills = medium.memory ? [] : [this.#spill(block)];
    for (const oldest of this.#inMemory) {
      if (this.#usedBytes <= this.#limitBytes) break;
      if (oldest.medium.disk) spills.push(this.#spill(oldest));
    }
    if (spills.length > 0) await Promise.all(spills);
    return true;
  }

  mediumOf(id: string): Medium | undefined {
    return this.#find(id)?.medium;
  }

  /** A view that the caller must not change, or undefined when the block is not here or its file is unreadable. */
  async read({ id, start, end }: BlockSlice): Promise<Uint8Array | undefined> {
    const block = this.#find(id);
    if (!block) return undefined;
    if (block.bytes) return block.bytes.subarray(start, end);
    const length = (end ?? block.length) - start;
    return block.file?.then((path) => readRange(path, start, length)).catch(() => undefined);
  }

  /** Takes the id of one block, or the name of a group. */
  release(name: string): void {
    const groupName = name.includes('/') ? groupOf(name) : name;
    const group = this.#groups.get(groupName);
    if (!group) return;
    for (const id of groupName === name ? group.keys() : [name]) {
      const block = group.get(id);
      if (!block) continue;
      group.delete(id);
      this.#leaveMemory(block);
      // A file that cannot be removed now goes with the folder.
      block.file?.then((path) => rm(path)).catch(() => {});
    }
    if (group.size === 0) this.#groups.delete(groupName);
  }

  #find(id: string): Block | undefined {
    return this.#groups.get(groupOf(id))?.get(id);
  }

  #leaveMemory(block: Block): void {
    if (!this.#inMemory.delete(block)) return;
    this.#usedBytes -= block.length;
    if (!block.medium.disk) this.#pinnedBytes -= block.length;
  }

  /** If the write fails, the block stays readable in memory, and the writer that needed its room is told. */
  async #spill(block: Block): Promise<void> {
    this.#leaveMemory(block);
    const path = join(this.#dir, `block-${this.#files++}`);
    block.file = mkdir(this.#dir, { recursive: true, mode: 0o700 })
      .then(() => writeFile(path, block.bytes ?? ''))
      .then(() => path);
    try {
      await block.file;
      block.bytes = undefined;
    } catch (error) {
      await rm(path, { force: true }).catch(() => {});
      throw new MillraceError('SPILL_FAILED', `Cannot spill a block to ${this.#dir}: ${errorMessage(error)}`, {
        hint: "Free space there, or raise the executors' memory.",
      });
    }
  }
}

async function readRange(path: string, start: number, length: number): Promise<Uint8Array | undefined> {
  const file = await open(path);
  try {
    const { buffer, bytesRead } = await file.read(Buffer.allocUnsafeSlow(length), 0, length, start);
    return bytesRead === length ? buffer : undefined;
  } finally {
    await file.close();
  }
}
