import { afterLastLineEnd, CR, endOfLine, findLongLine, LF, startOfNextLine } from './lines.js';

/** Stands in the place of a line that is past the limit. Nothing follows it. */
export const TOO_LONG = Symbol('line too long');

/**
 * Cuts a stream anew into blocks of whole lines, with no byte added or left out, so that offsets in it stay true. Only
 * a line that spans chunks is copied. No block is empty, and none ends between the CR and the LF of a pair.
 */
export async function* lineBlocks(
  chunks: AsyncIterable<Buffer>,
  maxLineBytes: number,
): AsyncGenerator<Buffer | typeof TOO_LONG> {
  // One line that has no end yet, or that ends in a CR which an LF may follow.
  let held: Buffer[] = [];
  let heldBytes = 0;
  for await (const chunk of chunks) {
    if (chunk.length === 0) continue;
    let start = 0;
    if (held.at(-1)?.at(-1) === CR) {
      start = chunk[0] === LF ? 1 : 0;
    } else if (held.length > 0) {
      const end = endOfLine(chunk, 0);
      heldBytes += end;
      if (heldBytes > maxLineBytes) return yield TOO_LONG;
      if (end === chunk.length || (end === chunk.length - 1 && chunk[end] === CR)) {
        held.push(chunk);
        continue;
      }
      start = startOfNextLine(chunk, end);
    }
    if (held.length > 0) yield Buffer.concat([...held, chunk.subarray(0, start)]);

    const rest = chunk.subarray(start);
    const long = findLongLine(rest, maxLineBytes);
    const whole = long >= 0 ? long : afterLastLineEnd(rest.at(-1) === CR ? rest.subarray(0, -1) : rest);
    if (whole > 0) yield rest.subarray(0, whole);
    if (long >= 0) return yield TOO_LONG;
    heldBytes = rest.length - whole;
    held = heldBytes > 0 ? [rest.subarray(whole)] : [];
  }
  if (held.length > 0) yield Buffer.concat(held);
}
