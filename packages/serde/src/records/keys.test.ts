import { runInNewContext } from 'node:vm';
import { TRAVELS_AS_HANDLE } from '@millrace/common';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { anyKey, canonical, respell, seeded } from './fixtures/arbitraries.js';
import { compareKeys, decodeValue, detachKey, encodeValue, hashKey, KEY_HASH_VERSION, keysEqual } from './index.js';

describe('hashKey', () => {
  test('keeps the values that checkpoints depend on', () => {
    const golden = [
      ['', 1247722153],
      ['a', -549289192],
      ['whale', 2107254790],
      ['😀\ud800', -1153008451],
      [0, -1005611845],
      [1, 272057159],
      [-1, 554428599],
      [2 ** 31, 1157853014],
      [0.5, -2117291886],
      [Number.NaN, -171036961],
      [Number.POSITIVE_INFINITY, -1525191595],
      [1n, -1555660454],
      [-(2n ** 70n), 206516649],
      [true, 1918689678],
      [false, -693903636],
      [null, -1154830370],
      [undefined, 301794027],
      [new Date(0), 291801705],
      [Buffer.of(1, 2), -633848761],
      [[], -1321914727],
      [['a', 1], -967475032],
      [{}, 855957878],
      [{ a: 1, b: [2] }, 1089255981],
    ];
    expect(KEY_HASH_VERSION).toBe(1);
    expect(golden.map(([key]) => [key, hashKey(key)])).toEqual(golden);
  });

  test.each(
    Object.entries({
      counters: (i) => i,
      'multiples of 65536': (i) => i * 65_536,
      'window starts': (i) => 1.7e12 + i * 60_000,
      'numbered names': (i) => `user-${i}`,
      'two CJK characters': (i) => String.fromCharCode(0x4e00 + (i >> 8), 0x4e00 + (i & 255)),
      bigints: (i) => BigInt(i) << 32n,
      bytes: (i) => Buffer.of(i >> 8, i & 255),
      'grid cells': (i) => [i >> 8, i & 255],
      points: (i) => ({ x: i >> 8, y: i & 255 }),
    }),
  )('spreads %s evenly over the key groups, with few collisions', (_, keyOf) => {
    const hashes = Array.from({ length: 65_536 }, (_, i) => hashKey(keyOf(i)));
    const groups = new Array(256).fill(0);
    for (const hash of hashes) groups[hash >>> 24]++;
    // Chi-squared with 255 degrees of freedom exceeds 350 about once in 10,000 random draws.
    expect(groups.reduce((sum, size) => sum + (size - 256) ** 2 / 256, 0)).toBeLessThan(350);
    expect(hashes.length - new Set(hashes).size).toBeLessThan(6);
  });

  const cycle = [];
  cycle.push(cycle, cycle);
  test.each([
    [function pick() {}, 'be a function (pick)'],
    [[Symbol('s')], 'contain a symbol (s)'],
    [new Map(), 'be an instance of Map'],
    [{ at: new (class Point {})() }, 'contain an instance of Point'],
    [new (class Path extends Array {})(), 'be an instance of Path'],
    [new Float64Array(1), 'be an instance of Float64Array'],
    [Promise.resolve(), 'be a promise'],
    [{ [TRAVELS_AS_HANDLE]: true }, "be one of the engine's own objects"],
    [cycle, 'contain a cycle'],
  ])('refuses case %#', (key, message) => {
    const refusal = { code: 'INVALID_KEY', message: expect.stringContaining(`A key cannot ${message}`) };
    expect(() => hashKey(key)).toThrow(expect.objectContaining(refusal));
    expect(() => compareKeys(key, key)).toThrow(expect.objectContaining(refusal));
  });
});

function expectSameKey(a, b) {
  expect([keysEqual(a, b), compareKeys(a, b), hashKey(a)]).toEqual([true, 0, hashKey(b)]);
}

test('a key is the same after respelling, detaching and encoding', async () => {
  const property = fc.asyncProperty(anyKey, async (key) => {
    expectSameKey(key, respell(key));
    expectSameKey(key, detachKey(key));
    expectSameKey(key, await decodeValue(encodeValue(key)));
  });
  await fc.assert(property, seeded(1000));
});

test('a key is the same in another realm, and whatever the bits of its NaN', () => {
  const source = '({ a: [new Date(1), new Uint8Array(1)] })';
  expectSameKey(runInNewContext(source), { a: [new Date(1), Buffer.of(0)] });
  expectSameKey(new Float64Array(BigInt64Array.of(-1n).buffer)[0], Number.NaN);
});

test('keys sort in the documented order', () => {
  const ascending = [
    ...[undefined, null, false, true, Number.NEGATIVE_INFINITY, 0, 2, 10, Number.POSITIVE_INFINITY, Number.NaN],
    ...[-1n, 2n, 10n, '', '10', '2', 'Z', 'a', '😀', '\uffff', new Date(-1), new Date(1), new Date(Number.NaN)],
    ...[Buffer.of(), Buffer.of(1, 9), Buffer.of(2), [], [undefined], [1], [1, 'a'], [2]],
    ...[{}, { ['__proto__']: {} }, { a: undefined }, { a: 1 }, { b: 0, a: 1 }, { a: 2 }, { b: undefined }],
  ];
  for (const [i, a] of ascending.entries()) {
    expect(ascending.map((b) => Math.sign(compareKeys(a, b)))).toEqual(ascending.map((_, j) => Math.sign(i - j)));
    expect(ascending.map((b) => keysEqual(a, b))).toEqual(ascending.map((_, j) => i === j));
  }
});

test('the order is total, and agrees with equality', () => {
  const property = fc.property(fc.array(anyKey, { maxLength: 25, size: 'max' }), (keys) => {
    // Wrapped, because `sort` never shows `undefined` to its comparator.
    const sorted = keys.map((key) => ({ key })).sort((a, b) => compareKeys(a.key, b.key));
    return sorted.every(({ key: a }, i) =>
      sorted.slice(i).every(({ key: b }) => {
        const same = canonical(a) === canonical(b);
        const [forward, backward] = [Math.sign(compareKeys(a, b)), Math.sign(compareKeys(b, a))];
        return keysEqual(a, b) === same && forward === (same ? 0 : -1) && backward === -forward;
      }),
    );
  });
  fc.assert(property, seeded(200));
});
