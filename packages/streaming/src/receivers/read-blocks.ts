import { MIB } from '@millrace/common';
import { BlockMissingError, call, Flow, type KernelInput, type NodeSpec, type ThreadHost } from '@millrace/dataflow';
import { decodeBlock } from './block-format.js';
import type { LoggedBlock } from './messages.js';
import { readLoggedBlock } from './write-ahead-log.js';

const READ_BYTES = 2 * MIB;

interface HeldBlock extends LoggedBlock {
  readonly holders: readonly string[];
}

interface BlockSplit {
  readonly blocks: readonly HeldBlock[];
  /** Of the write-ahead log. */
  readonly location: string | undefined;
}

/** Cuts blocks into runs of about `bytes`. */
function runsOf<Block extends LoggedBlock>(blocks: readonly Block[], bytes: number): Block[][] {
  const runs: Block[][] = [];
  let sum = 0;
  let index = -1;
  for (const block of blocks) {
    const at = Math.floor((sum + block.bytes / 2) / bytes);
    if (at > index) runs.push([]);
    runs.at(-1)?.push(block);
    index = at;
    sum += block.bytes;
  }
  return runs;
}

/** From the executors if they hold the blocks, else from the write-ahead log. */
async function read(
  host: ThreadHost,
  blocks: readonly HeldBlock[],
  location: string | undefined,
): Promise<Uint8Array[]> {
  try {
    return await host.readBlocks(blocks.map(({ id, holders }) => ({ id, holders, start: 0, end: undefined })));
  } catch (error) {
    if (!(error instanceof BlockMissingError) || location === undefined) throw error;
    const parts: Uint8Array[] = [];
    for (const block of blocks) {
      parts.push(
        ...(block.place ? [await readLoggedBlock(location, block.place)] : await read(host, [block], undefined)),
      );
    }
    return parts;
  }
}

export function receivedKernel<T>(name: string, { split, task }: KernelInput<BlockSplit>): Flow<T> {
  return Flow.of(task, async function* () {
    for (const run of runsOf(split.blocks, READ_BYTES)) {
      for (const [at, block] of (await read(task.host, run, split.location)).entries()) {
        let count = 0;
        const { id, place } = run[at] as HeldBlock;
        const location = place ? `${split.location}/${place.file}` : `block ${id} from ${name}`;
        for await (const { records } of decodeBlock<T>(block, location)) {
          const first = count + 1;
          count += records.length;
          yield { records, origin: (index) => `position ${first + index} of block ${id} from ${name}` };
        }
      }
    }
  });
}

/** Where a receiver's blocks are at the moment when a task is made. */
export interface Whereabouts {
  /** Of the write-ahead log. */
  readonly location: string | undefined;
  holdersOf(id: string): readonly string[];
  /** A task goes without these blocks, since they are nowhere. */
  onLeftOut(blocks: readonly LoggedBlock[]): void;
}

/** A batch's blocks in order, in up to `parallelism` partitions of like size. */
export function receivedNode<T>(
  name: string,
  blocks: readonly LoggedBlock[],
  parallelism: number,
  { location, holdersOf, onLeftOut }: Whereabouts,
): NodeSpec<T> {
  const runs = runsOf(blocks, blocks.reduce((total, { bytes }) => total + bytes, 0) / parallelism);
  const isLost = ({ id, place }: LoggedBlock): boolean => !place && holdersOf(id).length === 0;
  const held = (partition: number): HeldBlock[] => {
    const run = runs[partition] ?? [];
    onLeftOut(run.filter(isLost));
    return run.filter((block) => !isLost(block)).map((block) => ({ ...block, holders: holdersOf(block.id) }));
  };
  return {
    name,
    partitions: runs.length,
    compute: call(receivedKernel<T>, name),
    split: (partition): BlockSplit => ({ blocks: held(partition), location }),
    locality: (partition) => holdersOf(runs[partition]?.[0]?.id ?? ''),
  };
}
