// Checksums of long runs of bytes, several times faster than tables give them.
//
// A CRC is a remainder, so adding a multiple of its polynomial to the bytes leaves it as it is. Each of the two has a
// multiple with very few terms, and that stays a multiple when a term stands for a 16-byte word instead of a bit.
// Adding it clears a word, by an exclusive or into a few later ones. Only the last few KiB then need a real CRC.
import { BLOCK_BYTES, kernels, WORD_BYTES } from './kernels.js';

/** Continues the checksum `before`, as zlib's `crc32` does. */
export type Crc = (bytes: Uint8Array, before: number) => number;

/** The powers of each multiple, the highest first. */
const MULTIPLES = { foldCrc32: [300, 155, 117, 89, 0], foldCrc32c: [209, 144, 54, 39, 14, 0] } as const;
const MIN_FOLDED_BYTES = 12 * 1024;
const ALL_ONES = 0xffffffff;

/** A quicker form of `plain`, which must be the CRC that the kernel is named for. */
export function folded(kernel: keyof typeof MULTIPLES, plain: Crc): Crc {
  const [span, ...powers] = MULTIPLES[kernel].map((power) => power * WORD_BYTES) as [number, ...number[]];
  return (bytes, before) => {
    const loaded = bytes.length >= MIN_FOLDED_BYTES && kernels();
    if (!loaded) return plain(bytes, before);
    const { bytes: memory, [kernel]: fold } = loaded;
    const words = new Int32Array(memory.buffer);
    const [first, last] = [bytes.length % WORD_BYTES, bytes.length - span];
    // The memory holds the `span` bytes that were cleared last, and then the block.
    memory.fill(0, 0, span);
    for (let start = first; start < last; start += BLOCK_BYTES) {
      const length = Math.min(BLOCK_BYTES, last - start);
      memory.set(bytes.subarray(start, start + length), span);
      if (start === first) xor(words, span, ~(first > 0 ? plain(bytes.subarray(0, first), before) : before));
      fold(0, length);
      memory.copyWithin(0, length, length + span);
    }
    memory.set(bytes.subarray(last), span);
    for (const power of powers) {
      for (let from = power; from < span; from += 4) xor(words, from + span - power, words[from >> 2] as number);
    }
    return plain(memory.subarray(span, 2 * span), ALL_ONES);
  };
}

function xor(words: Int32Array, offset: number, value: number): void {
  words[offset >> 2] = (words[offset >> 2] as number) ^ value;
}
