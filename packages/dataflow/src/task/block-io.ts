import { MIB } from '@millrace/common';
import { decodeRecords, encodeRecords } from '@millrace/serde';
import type { Chunk, Columns } from './flow.js';
import { splitFrames } from './frames.js';
import { CHUNK_RECORDS } from './fuse.js';
import type { BlockRange, ThreadHost } from './task.js';

/** How much a task asks for at a time. One more such request is in flight while it works. */
const READ_BYTES = 4 * MIB;

function* requests(ranges: readonly BlockRange[]): Generator<BlockRange[]> {
  let request: BlockRange[] = [];
  let bytes = 0;
  for (const range of ranges) {
    request.push(range);
    bytes += range.end === undefined ? READ_BYTES : range.end - range.start;
    if (bytes < READ_BYTES) continue;
    yield request;
    request = [];
    bytes = 0;
  }
  if (request.length > 0) yield request;
}

/** The bytes of each range, in the order given, wherever they are held. */
export async function* readRanges(host: ThreadHost, ranges: readonly BlockRange[]): AsyncGenerator<Uint8Array> {
  let previous: Promise<Uint8Array[]> | undefined;
  for (const request of requests(ranges)) {
    const next = host.readBlocks(request);
    // It is awaited a turn later, or never if the reader stops early.
    next.catch(() => {});
    if (previous) yield* await previous;
    previous = next;
  }
  if (previous) yield* await previous;
}

/** One frame for each chunk of records. */
export function recordFrames(records: readonly unknown[], options?: { durable: boolean }): Uint8Array[] {
  const frames: Uint8Array[] = [];
  for (let start = 0; start < records.length; start += CHUNK_RECORDS) {
    frames.push(encodeRecords(records.slice(start, start + CHUNK_RECORDS), options));
  }
  return frames;
}

export async function* decodeRecordFrames<T>(bytes: Uint8Array): AsyncGenerator<Chunk<T>> {
  for (const frame of splitFrames(bytes)) yield { records: await decodeRecords<T>(frame) };
}

/** A frame of keys and a frame of values for each chunk of pairs. */
export function columnFrames(
  { keys, values }: Columns<unknown, unknown>,
  options?: { durable: boolean },
): Uint8Array[] {
  const valueFrames = recordFrames(values, options);
  return recordFrames(keys, options).flatMap((frame, index) => [frame, valueFrames[index] as Uint8Array]);
}

export async function* decodeColumnFrames<K, V>(bytes: Uint8Array): AsyncGenerator<Columns<K, V>> {
  const frames = splitFrames(bytes);
  for (let index = 0; index < frames.length; index += 2) {
    const keys = await decodeRecords<K>(frames[index] as Uint8Array);
    yield { keys, values: await decodeRecords<V>(frames[index + 1] as Uint8Array) };
  }
}
