import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { countLineEnds } from '../text/lines.js';
import { folded } from './crc.js';

function bitByBit(bytes, before) {
  let crc = ~before;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  }
  return ~crc >>> 0;
}

const noise = Buffer.from(Array.from({ length: 140_000 }, (_, at) => Math.imul(at, at ^ 0x9e3779b1) >>> 24));
const run = fc
  .tuple(fc.nat(50), fc.integer({ min: 12 * 1024, max: 130_000 }))
  .map(([at, length]) => noise.subarray(at, at + length));

test.each([
  ['foldCrc32', crc32],
  ['foldCrc32c', bitByBit],
])('%s gives the plain checksum, and leaves it only a few KiB', (kernel, plain) => {
  const spied = vi.fn(plain);
  const property = fc.property(run, fc.nat(0xffffffff), (bytes, before) => {
    expect(folded(kernel, spied)(bytes, before)).toBe(plain(bytes, before));
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
  expect(Math.max(...spied.mock.calls.map(([bytes]) => bytes.length))).toBeLessThan(5000);
});

test('line ends are counted in long runs too', () => {
  const property = fc.property(run, (bytes) => {
    expect(countLineEnds(bytes)).toBe(bytes.toString('latin1').match(/\r\n?|\n/g).length);
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
  expect(countLineEnds(Buffer.alloc(70_001, '\n'))).toBe(70_001);
});
