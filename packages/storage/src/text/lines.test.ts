import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cut, cuts, linesOf, texts } from '../fixtures/texts.js';
import { lineBlocks, TOO_LONG } from './line-blocks.js';
import { countLines, decodeLines, lineChunks } from './lines.js';

it('decodes and counts the same lines, at any alignment', () => {
  fc.assert(
    fc.property(texts, fc.nat(3), (text, offset) => {
      const bytes = new TextEncoder().encode('\n'.repeat(offset) + text).subarray(offset);
      expect(decodeLines(bytes)).toEqual(linesOf(text));
      expect(countLines(bytes)).toBe(linesOf(text).length);
    }),
    { seed: 1, numRuns: 1000 },
  );
});

it('takes no other byte for a line end', () => {
  for (let byte = 0; byte < 256; byte++) {
    if (byte !== 10 && byte !== 13) expect(countLines(Uint8Array.of(byte, 10, byte, byte, 10, 10, byte, 10))).toBe(4);
  }
});

it.each(['\n', '\r\n', '\r'])('cuts a large block with %j ends into pieces', (end) => {
  const lines = Array.from({ length: 50_000 }, (_, index) => (index % 7 === 0 ? '' : `é${index}`));
  const chunks = [...lineChunks(Buffer.from(lines.join(end) + end))];
  expect(chunks.flat()).toEqual(lines);
  for (const chunk of chunks) expect(Buffer.byteLength(chunk.join(end))).toBeLessThan(65_536);
});

it.each([
  [[0x61, 0xe9, 0x62], 'the byte 0xE9 after "a"'],
  [[0xef, 0xbf, 0xbd, 0xef, 0xbf, 0x62], 'the byte 0xEF after "\ufffd"'],
  [[0xc3, 0xa9, 0x80], 'the byte 0x80 after "é"'],
  [[0xef, 0xbf], 'the byte 0xEF at its start'],
])('refuses the bytes %j', (bytes, message) => {
  expect(() => decodeLines(Uint8Array.from(bytes))).toThrow(message);
});

it('makes blocks of whole lines up to the first long one, wherever the chunks are cut', async () => {
  await fc.assert(
    fc.asyncProperty(texts, cuts, fc.integer({ min: 1, max: 30 }), async (text, points, limit) => {
      const blocks = [];
      for await (const block of lineBlocks(cut(Buffer.from(text), points), limit)) blocks.push(block);
      const lines = blocks.flatMap((block) => (block === TOO_LONG ? [block] : linesOf(block.toString())));
      const long = linesOf(text).findIndex((line) => Buffer.byteLength(line) > limit);
      expect(lines).toEqual(long < 0 ? linesOf(text) : [...linesOf(text).slice(0, long), TOO_LONG]);
      if (long < 0) expect(blocks.join('')).toBe(text);
    }),
    { seed: 2, numRuns: 2000 },
  );
});
