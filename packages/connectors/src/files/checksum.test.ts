import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { checksum, joinChecksums } from './checksum.js';

test('two checksums join to that of the joined bytes', () => {
  const bytes = fc.uint8Array({ maxLength: 5000, size: 'max' });
  fc.assert(
    fc.property(bytes, bytes, (a, b) => {
      expect(joinChecksums(checksum(a), checksum(b), b.length)).toBe(crc32(Buffer.concat([a, b])));
    }),
    { seed: 1 },
  );
});
