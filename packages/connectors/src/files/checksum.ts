import { crc32 } from 'node:zlib';
import { folded } from '@millrace/storage';

/** CRC-32's polynomial. Here, as in the checksum itself, the top bit is the lowest power. */
const POLYNOMIAL = 0xedb88320;
const X_TO_THE_8TH = 1 << 23;

const quickCrc32 = folded('foldCrc32', crc32);

export const checksum = (bytes: Uint8Array, before = 0): number =>
  bytes.length === 0 ? before : quickCrc32(bytes, before);

function multiply(a: number, b: number): number {
  let product = 0;
  for (let rest = a, term = b; rest !== 0; rest <<= 1) {
    if (rest < 0) product ^= term;
    term = (term >>> 1) ^ (term & 1 ? POLYNOMIAL : 0);
  }
  return product;
}

/** The checksum of two runs of bytes, one after the other, from their own. It reads neither. */
export function joinChecksums(first: number, second: number, secondLength: number): number {
  let shifted = first | 0;
  for (let rest = secondLength, power = X_TO_THE_8TH; rest > 0; rest = Math.floor(rest / 2)) {
    if (rest % 2 === 1) shifted = multiply(shifted, power);
    power = multiply(power, power);
  }
  return (shifted ^ second) >>> 0;
}
