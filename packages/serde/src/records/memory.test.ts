import { describe, expect, test } from 'vitest';
import { retained } from './fixtures/heap.js';
import { decodeRecords, detachKey, encodeRecords, estimateSize } from './index.js';

const MB = 1024 * 1024;
const many = (make, length = 100_000) => Array.from({ length }, (_, i) => make(i));
const flat = (text) => Buffer.from(text).toString();

test('a detached key lets go of the string that it was cut from', async () => {
  const cut = () => flat('x'.repeat(16 * MB)).slice(5, 45);
  expect((await retained(() => detachKey({ id: [cut()] }))).bytes).toBeLessThan(4 * MB);
  expect((await retained(cut)).bytes).toBeGreaterThan(12 * MB);
});

test('a decoded string does not keep the rest of its chunk alive', async () => {
  const chunk = encodeRecords(many((i) => `${i}`.padEnd(160)));
  const { value, bytes } = await retained(async () => (await decodeRecords(chunk))[50_000]);
  expect(value.trim()).toBe('50000');
  expect(bytes).toBeLessThan(4 * MB);
});

describe('estimateSize', () => {
  test.each(
    Object.entries({
      floats: () => many((i) => i + 0.5, 500_000),
      strings: () => many((i) => flat(`line number ${i}`.padEnd(i % 100))),
      pairs: () => many((i) => [flat(`word${i}`), i]),
      objects: () => many((i) => ({ id: i, at: new Date(i), score: i + 0.5, tags: [flat(`tag${i}`)] })),
      'alternating sizes': () => many((i) => (i % 2 ? flat('x'.repeat(400)) : null), 32_768),
      'a map of lists': () => new Map(many((i) => [i, many((j) => ({ j }), 100)], 2000)),
      buffers: () => many(() => Buffer.alloc(4096), 2000),
    }),
  )('is within a factor of two of the real heap for %s', async (_, build) => {
    const { value, bytes } = await retained(build);
    expect(estimateSize(value) / bytes).toBeGreaterThan(0.5);
    expect(estimateSize(value) / bytes).toBeLessThan(2);
  });

  test('looks at a bounded part of a huge or cyclic value', () => {
    let looks = 0;
    let value = {
      get leaf() {
        return ++looks;
      },
    };
    for (let level = 0; level < 6; level++) value = new Array(1000).fill(value);
    value.unshift(value);
    expect(estimateSize(value)).toBeGreaterThan(1e18);
    expect(looks).toBeLessThanOrEqual(2048);
  });
});
