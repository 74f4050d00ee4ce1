// Damage under a checksum that has been made to match, so that it reaches the decoder behind. The layouts are written
// here from docs/formats.md and docs/records.md, and use none of the product's code.
import { crc32 } from 'node:zlib';
import { mutate } from '../mutate.js';
import type { Random } from '../random.js';

const HEADER_BYTES = 12;
const CHUNK = { checksum: 2, textStart: 6, classesStart: 10, body: 14 };

function uint32(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32LE(value);
  return bytes;
}

/** A view of no memory makes zlib forget the checksum. */
const checksum = (bytes: Buffer): number => (bytes.length === 0 ? 0 : crc32(bytes));

export function framed(data: Buffer): Buffer {
  const head = Buffer.concat([uint32(data.length), uint32(checksum(data))]);
  return Buffer.concat([head, uint32(checksum(head)), data]);
}

/** The data of a file's frames, up to the first that is not sound. */
export function soundFrames(file: Buffer): Buffer[] {
  const frames: Buffer[] = [];
  for (let at = HEADER_BYTES; at + HEADER_BYTES <= file.length; ) {
    const end = at + HEADER_BYTES + file.readUInt32LE(at);
    const data = file.subarray(at + HEADER_BYTES, end);
    if (!framed(data).equals(file.subarray(at, end))) break;
    frames.push(data);
    at = end;
  }
  return frames;
}

export const fileOf = (original: Buffer, frames: readonly Buffer[]): Buffer =>
  Buffer.concat([original.subarray(0, HEADER_BYTES), ...frames.map(framed)]);

export type Damage = (random: Random, bytes: Buffer) => Buffer;

export function withOneChanged<T>(random: Random, items: readonly T[], change: (item: T) => T): T[] {
  const chosen = random.below(items.length);
  return items.map((item, index) => (index === chosen ? change(item) : item));
}

export const insideFrame = (random: Random, file: Buffer, damage: Damage): Buffer =>
  fileOf(
    file,
    withOneChanged(random, soundFrames(file), (data) => (data.length > 0 ? damage(random, data) : data)),
  );

/** Changes one section of a chunk of records, and mends its offsets and its checksum. */
export const insideChunk: Damage = (random, chunk) => {
  if (chunk.length < CHUNK.body) return mutate(random, chunk);
  const [textStart, classesStart] = [chunk.readUInt32LE(CHUNK.textStart), chunk.readUInt32LE(CHUNK.classesStart)];
  let [body, text] = [chunk.subarray(CHUNK.body, textStart), chunk.subarray(textStart, classesStart)];
  if (random.oneIn(5)) text = mutate(random, text);
  else body = mutate(random, body);
  const offsets = [CHUNK.body + body.length, CHUNK.body + body.length + text.length].map(uint32);
  const covered = Buffer.concat([...offsets, body, text, chunk.subarray(classesStart)]);
  return Buffer.concat([chunk.subarray(0, CHUNK.checksum), uint32(crc32(covered)), covered]);
};

/** For data that is a list of chunks, each after its length. */
export const insideParts: Damage = (random, data) => {
  if (random.oneIn(3)) return mutate(random, data);
  const parts: Buffer[] = [];
  for (let at = 0; at < data.length; at += 4 + data.readUInt32LE(at))
    parts.push(data.subarray(at + 4, at + 4 + data.readUInt32LE(at)));
  const changed = withOneChanged(random, parts, (part) =>
    random.oneIn(4) ? random.pick(parts) : insideChunk(random, part),
  );
  return Buffer.concat(changed.flatMap((part) => [uint32(part.length), part]));
};
