import { required } from '@millrace/common';
import type { CachedPartition, ShuffleBlock } from '@millrace/common/generated/executor';
import { type BlockRange, cacheGroup, type Shuffle } from '@millrace/dataflow';
import { SmallBlocks } from './small-blocks.js';

/** The blocks that one task made of one partition. */
interface Output {
  holders: readonly string[];
  readonly blocks: readonly { readonly id: string; readonly offsets?: readonly number[] }[];
}

/** Knows where shuffle output and cached partitions are. All of it can be made again from lineage. */
export class Outputs {
  readonly small = new SmallBlocks();
  /** By group, then by partition. */
  readonly #groups = new Map<string, Map<number, Output>>();

  addShuffled(shuffle: Shuffle, partition: number, executorId: string, blocks: readonly ShuffleBlock[]): void {
    this.#group(shuffle.group).set(partition, { holders: [executorId], blocks });
  }

  /** False when another attempt has cached the partition first. */
  addCached({ nodeId, partition, blockIds, holders }: CachedPartition): boolean {
    const group = this.#group(cacheGroup(nodeId));
    if (group.has(partition)) return false;
    group.set(partition, { holders, blocks: blockIds.map((id) => ({ id })) });
    return true;
  }

  has(group: string, partition: number): boolean {
    return this.#groups.get(group)?.has(partition) ?? false;
  }

  isComplete(shuffle: Shuffle): boolean {
    return (this.#groups.get(shuffle.group)?.size ?? 0) === shuffle.node.partitions;
  }

  /** One reduce partition's input, in the order of the map partitions: every attempt must read the same sequence. */
  shuffledRanges(shuffle: Shuffle, partition: number): BlockRange[] {
    const outputs = this.#groups.get(shuffle.group);
    const ranges: BlockRange[] = [];
    for (let map = 0; map < shuffle.node.partitions; map++) {
      const { holders, blocks } = required(outputs?.get(map), 'map output');
      for (const { id, offsets } of blocks) {
        const [start = 0, end] = [offsets?.[partition], offsets?.[partition + 1]];
        if (start !== end) ranges.push({ id, holders, start, end });
      }
    }
    return ranges;
  }

  cached(nodeId: number, partition: number): { holders: readonly string[]; ranges: BlockRange[] } | undefined {
    const output = this.#groups.get(cacheGroup(nodeId))?.get(partition);
    if (!output) return undefined;
    const { holders, blocks } = output;
    return { holders, ranges: blocks.map(({ id }) => ({ id, holders, start: 0, end: undefined })) };
  }

  dropGroup(group: string): void {
    for (const { blocks } of this.#groups.get(group)?.values() ?? []) for (const { id } of blocks) this.small.take(id);
    this.#groups.delete(group);
  }

  dropExecutor(executorId: string): void {
    for (const outputs of this.#groups.values()) dropHolders(outputs, [executorId]);
  }

  /**
   * Gives up on all of a group that the holders of an unreadable block have. A report about a block that has been
   * replaced since changes nothing.
   */
  dropUnreadable(blockId: string, holders: readonly string[]): void {
    const outputs = this.#groups.get(blockId.slice(0, blockId.indexOf('/')));
    if (!outputs) return;
    const current = [...outputs.values()].some(({ blocks }) => blocks.some(({ id }) => id === blockId));
    if (current) dropHolders(outputs, holders);
  }

  #group(name: string): Map<number, Output> {
    const group = this.#groups.get(name) ?? new Map<number, Output>();
    this.#groups.set(name, group);
    return group;
  }
}

/** An output with no blocks needs no holder. */
function dropHolders(outputs: Map<number, Output>, lost: readonly string[]): void {
  for (const [partition, output] of outputs) {
    output.holders = output.holders.filter((holder) => !lost.includes(holder));
    if (output.holders.length === 0 && output.blocks.length > 0) outputs.delete(partition);
  }
}
