import { Session } from 'node:inspector';
import { join } from 'node:path';
import { TRAVELS_AS_HANDLE } from '@millrace/common';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { sourceOf } from './function-source.js';
import { loadClosure, provideModuleLoader, referenceOf, resolveReference, serializeClosure } from './index.js';
import { RecentCache } from './recent-cache.js';

const copy = async (value) => (await loadClosure(serializeClosure(value).bytes))([]);

test('any data comes back equal', async () => {
  const kinds = { withBigInt: true, withBoxedValues: true, withDate: true, withMap: true, withSet: true };
  const data = fc.anything({ ...kinds, withNullPrototype: true, withSparseArray: true, withTypedArray: true });
  const property = fc.asyncProperty(data, async (value) => {
    expect(await copy(value)).toStrictEqual(value);
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

test('an array with a hole and a property is not taken for a dense one', async () => {
  const array = Object.assign([], { 1: 'b', note: 'n' });
  expect(Object.entries(await copy(array))).toEqual(Object.entries(array));
});

test('a handle is listed once, and each copy takes its own stand-in', async () => {
  const handle = { [TRAVELS_AS_HANDLE]: true, pending: Promise.resolve() };
  const { bytes, handles } = serializeClosure([handle, () => handle]);
  expect(handles).toEqual([handle]);
  const make = await loadClosure(bytes);
  const [first, second] = [make([{ id: 1 }]), make([{ id: 2 }])];
  expect([first[0], first[1](), second[1]()]).toEqual([{ id: 1 }, { id: 1 }, { id: 2 }]);
});

test('a class comes back as the original, untouched', async () => {
  class Tally {
    static count = 1;
    value = 0;
  }
  const { bytes } = serializeClosure([Tally]);
  Tally.count = 2;
  expect((await loadClosure(bytes))([])[0]).toBe(Tally);
  expect(Tally.count).toBe(2);
});

test('a function with nothing captured is inspected once', () => {
  const fn = (n) => Math.abs(n);
  const post = vi.spyOn(Session.prototype, 'post');
  onTestFinished(() => post.mockRestore());
  serializeClosure(fn);
  expect(post).toHaveBeenCalled();
  post.mockClear();
  serializeClosure(fn);
  expect(post).not.toHaveBeenCalled();
});

test('exports have names, and a lazy engine module loads when one is resolved', async () => {
  class Source {}
  const load = vi.fn(async () => ({ Source }));
  provideModuleLoader('millrace/lazy', load);
  expect(referenceOf(Source)).toBeUndefined();
  expect(load).not.toHaveBeenCalled();
  const reference = { module: 'millrace/lazy', name: 'Source' };
  expect(await resolveReference(reference)).toBe(Source);
  expect(referenceOf(Source)).toEqual(reference);
  expect(referenceOf(join)).toEqual({ module: 'node:path', name: 'join' });
  expect(referenceOf(RecentCache)).toEqual({ module: './recent-cache.ts', name: 'RecentCache' });
  await expect(resolveReference({ ...reference, name: 'Gone' })).rejects.toMatchObject({ code: 'EXPORT_NOT_FOUND' });
  await expect(resolveReference({ module: './gone.ts', name: 'A' })).rejects.toMatchObject({
    code: 'MODULE_NOT_FOUND',
  });
});

test.each([
  ['(a, { b = c }) => a + b + d.e', 'c d', '', undefined],
  ['function f() { let x; f(x, arguments); y++; [z] = []; }', 'y z', 'y z', undefined],
  ['() => arguments', 'arguments', '', undefined],
  ['({ async *[Symbol.iterator](a) { yield b; } })[Symbol.iterator]', 'b', '', undefined],
  ['class A extends Object { static s = Math; f = g; m() { return super.m(h); } }', 'g h', '', undefined],
  ['({ m() { return super.m; } }).m', '', '', '`super`'],
  ['class { [String(1)] = 1 }', 'String', '', 'a field with a computed name'],
])('%s uses [%s] and assigns [%s]', (text, used, assigned, obstacle) => {
  const source = sourceOf(new Function(`return ${text}`)());
  const names = (list) => list.map(({ name }) => name).join(' ');
  expect(names(source.free)).toBe(used);
  expect(names(source.free.filter(({ assignedAt }) => assignedAt !== undefined))).toBe(assigned);
  expect(source.obstacle).toBe(obstacle);
});

test('the cache keeps what is in use and drops the rest', () => {
  const cache = new RecentCache(4);
  cache.set('hot', 1);
  for (let key = 0; key < 10; key++) {
    cache.set(key, key);
    expect(cache.get('hot')).toBe(1);
  }
  expect(cache.get(0)).toBeUndefined();
});
