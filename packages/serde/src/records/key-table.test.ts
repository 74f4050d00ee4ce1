import fc from 'fast-check';
import { expect, test } from 'vitest';
import { anyKey, canonical, respell, seeded } from './fixtures/arbitraries.js';
import { hashKey, KeyTable } from './index.js';

function count(table, key) {
  const at = table.slot(key);
  if (at < 0) table.values[~at] = 1;
  else table.values[at] += 1;
}

/** The first two keys of a series that have the same hash. */
function collision(make) {
  const seen = new Map();
  for (let n = 0; ; n++) {
    const key = make(n);
    if (seen.has(hashKey(key))) return [seen.get(hashKey(key)), key];
    seen.set(hashKey(key), key);
  }
}

const scattered = (n) => (Math.imul(n, 0x2545f491) >>> 0).toString(36);
const LOOK_ALIKES = [
  ...collision(scattered),
  ...collision((n) => `a long key, ${scattered(n)}`),
  ...collision((n) => [scattered(n)]),
  ...['', '\0', '\0\0', 'a', '\0a', 'a\0', 97, 0, '\u0161', '\x01a', '\xff\xff\xff\xff', -1],
  ...['abcdefghijkl', 'Abcdefghijkl', 'aabcdefghijkl', 'babcdefghijkl', hashKey('aabcdefghijkl')],
];

test.each([
  ['any keys', anyKey],
  ['keys that share a hash or their packed bits', fc.constantFrom(...LOOK_ALIKES)],
])('agrees with a Map through inserts and removals, with %s', (_, keys) => {
  const steps = fc.array(fc.tuple(fc.nat(), fc.nat(3)), { maxLength: 300, size: 'max' });
  const property = fc.property(fc.array(keys, { minLength: 1, maxLength: 60, size: 'max' }), steps, (pool, steps) => {
    const table = new KeyTable();
    const model = new Map();
    for (const [pick, action] of steps) {
      const key = action === 1 ? respell(pool[pick % pool.length]) : pool[pick % pool.length];
      const id = canonical(key);
      const at = table.find(key);
      expect(at < 0 ? undefined : table.values[at]).toBe(model.get(id));
      if (action > 0) {
        count(table, key);
        model.set(id, (model.get(id) ?? 0) + 1);
      } else if (model.delete(id)) table.removeAt(at);
    }
    expect(new Map(table.keys.map((key, i) => [canonical(key), table.values[i]]))).toEqual(model);
    expect([table.size, table.values.length]).toEqual([model.size, model.size]);
    expect([...table.hashes.subarray(0, table.size)]).toEqual(table.keys.map(hashKey));
  });
  fc.assert(property, seeded(100));
});

test('keeps insertion order, and fills a gap with the last entry', () => {
  const table = new KeyTable();
  for (const key of ['b', 1, '1', 1n, -0, 0, 'b', Number.NaN, Number.NaN]) count(table, key);
  expect(table.keys).toEqual(['b', 1, '1', 1n, 0, Number.NaN]);
  expect(table.values).toEqual([2, 1, 1, 1, 2, 2]);
  table.removeAt(1);
  expect(table.keys).toEqual(['b', Number.NaN, '1', 1n, 0]);
  expect([table.find(1), table.find(Number.NaN)]).toEqual([-1, 1]);
  expect(() => table.removeAt(5)).toThrow(/invariant/);
});

test('is not disturbed by a key object that the user goes on changing', () => {
  const table = new KeyTable();
  const key = [{ n: 0 }, new Date(0), Buffer.alloc(1)];
  for (let i = 0; i < 6; i++) {
    key[0].n = key[2][0] = key[1].setTime(i % 3);
    count(table, key);
  }
  expect(table.keys).toEqual([0, 1, 2].map((n) => [{ n }, new Date(n), Buffer.of(n)]));
  expect(table.values).toEqual([2, 2, 2]);
});

test('grows, shrinks when mostly empty, and clears in place', () => {
  const table = new KeyTable();
  const { keys, values } = table;
  for (let i = 0; i < 50_000; i++) count(table, i);
  for (let i = 10; i < 50_000; i++) table.removeAt(table.find(i));
  expect(table.hashes.length).toBeLessThan(100);
  expect(keys.map((key) => table.find(key))).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  table.clear();
  expect(table.find(3)).toBe(-1);
  count(table, 'again');
  expect([keys, values, table.size]).toEqual([['again'], [1], 1]);
});

test('is unchanged by a refused key, or by a slot that is undone before it has a value', () => {
  const table = new KeyTable();
  count(table, 'a');
  expect(() => table.slot([new Map()])).toThrow(/Map/);
  table.removeAt(~table.slot('b'));
  expect([table.keys, table.values, table.size]).toEqual([['a'], [1], 1]);
});

test("a temporary table takes a recycled one's memory, and none of its keys", () => {
  const fill = (from, to) => {
    const table = new KeyTable('temporary');
    for (let key = from; key < to; key++) count(table, `k${key}`);
    return table;
  };
  const first = fill(0, 30_000);
  first.recycle();
  const second = fill(25_000, 31_000);
  expect([second.hashes.length, second.size, second.find('k0'), second.find('k25001')]).toEqual([32_768, 6000, -1, 1]);
  expect([first.keys.length, first.hashes[7]]).toEqual([30_000, hashKey('k7')]);
});
