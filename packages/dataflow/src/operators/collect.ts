import { formatSize, MIB, MillraceError } from '@millrace/common';
import { estimateSize } from '@millrace/serde';
import type { Lineage } from '../lineage.js';
import { type ConsumerInput, call } from '../node.js';
import { maxResultBytes, resultTooLarge } from '../result-limit.js';
import { type Extent, SpillFile } from '../spill/spill-file.js';
import { decodeRecordFrames, recordFrames } from '../task/block-io.js';
import { framedLength, joinFrames } from '../task/frames.js';

/** Each round of `take` looks at this many times the partitions of the last. */
const TAKE_GROWTH = 4;
/** A task's result is one message, and gRPC is set to carry a little more than this. */
const MAX_PARTITION_BYTES = 500 * MIB;

interface Order {
  readonly name: string;
  readonly count: number;
  readonly limitBytes: number;
}

interface Collected {
  readonly frames: Uint8Array;
  /** What the records will take on the driver, which can be many times their encoding. */
  readonly heapBytes: number;
}

function partitionTooLarge(name: string): MillraceError {
  const message = `One partition of ${name} is larger than ${formatSize(MAX_PARTITION_BYTES)}, the most that a task can return.`;
  return new MillraceError('RESULT_TOO_LARGE', message, { hint: 'Use repartition to make smaller ones.' });
}

/** Encodes chunk by chunk. A large result waits on disk, so that one that will be refused never fills the memory. */
export async function collectTask<T>(
  { name, count, limitBytes }: Order,
  { flow, task }: ConsumerInput<T>,
): Promise<Collected> {
  const file = new SpillFile(task);
  const held: Uint8Array[] = [];
  const spilled: Extent[] = [];
  let [wanted, bytes, heapBytes] = [count, 0, 0];
  for await (const chunk of flow.chunks()) {
    const records = chunk.records.length > wanted ? chunk.records.slice(0, wanted) : chunk.records;
    const frames = recordFrames(records);
    bytes += framedLength(frames);
    heapBytes += Math.max(framedLength(frames), estimateSize(records));
    if (heapBytes > limitBytes) throw resultTooLarge(name, limitBytes);
    if (bytes > MAX_PARTITION_BYTES) throw partitionTooLarge(name);
    if (bytes <= task.host.spillBytes) held.push(...frames);
    else spilled.push(...frames.map((frame) => file.writeBytes(frame)));
    wanted -= records.length;
    if (wanted <= 0) break;
  }
  return { frames: joinFrames([...held, ...spilled.map((extent) => file.readBytes(extent))]), heapBytes };
}

/** Gathers up to `count` records from the rounds of partitions that `rounds` names. */
async function gather<T>(
  lineage: Lineage<T>,
  name: string,
  count: number,
  rounds: Iterable<readonly number[] | undefined>,
): Promise<T[]> {
  const limitBytes = maxResultBytes(lineage.engine.config);
  const all: T[] = [];
  let heapBytes = 0;
  for (const round of rounds) {
    if (all.length >= count) break;
    const results = await lineage.run(
      name,
      call(collectTask<T>, { name, count: count - all.length, limitBytes }),
      round,
    );
    for (const result of results) {
      if (all.length >= count) break;
      heapBytes += result.heapBytes;
      if (heapBytes > limitBytes) throw resultTooLarge(name, limitBytes);
      for await (const { records } of decodeRecordFrames<T>(result.frames))
        for (const record of records) all.push(record);
    }
  }
  return all.length > count ? all.slice(0, count) : all;
}

export function collect<T>(lineage: Lineage<T>, name = 'collect'): Promise<T[]> {
  return gather(lineage, name, Number.POSITIVE_INFINITY, [undefined]);
}

function* widening(partitions: number): Generator<number[]> {
  for (let start = 0, width = 1; start < partitions; start += width, width *= TAKE_GROWTH)
    yield Array.from({ length: Math.min(width, partitions - start) }, (_, index) => start + index);
}

export async function take<T>(lineage: Lineage<T>, count: number): Promise<T[]> {
  return gather(lineage, 'take', count, widening((await lineage.node()).partitions));
}
