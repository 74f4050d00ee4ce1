import { jsonLine } from '@millrace/common';
import { expect, test } from 'vitest';
import { textLine } from './print-lines.js';

test.each([
  [{ a: [1, 'x\ny', null] }, '{"a":[1,"x\\ny",null]}'],
  [{ n: 2n ** 64n }, '{"n":"18446744073709551616"}'],
  [[Number.NaN, -Infinity], '["NaN","-Infinity"]'],
  [{ m: new Map([[1n, new Set(['a'])]]) }, '{"m":[["1",["a"]]]}'],
  [['k', undefined], '["k",null]'],
  [{ a: undefined }, '{}'],
  [undefined, 'null'],
  [[Buffer.from('hi'), Float64Array.of(1, Number.NaN), new Date(0)], '["aGk=",[1,"NaN"],"1970-01-01T00:00:00.000Z"]'],
  [new RangeError('no'), '{"name":"RangeError","message":"no"}'],
])('writes %o', (record, line) => expect(jsonLine(record)).toBe(line));

test('refuses by name what JSON cannot hold', () => {
  const cycle = [];
  cycle.push(cycle);
  expect(() => jsonLine({ when: new Date(Number.NaN) })).toThrow("its 'when' is an invalid Date");
  expect(() => jsonLine({ f() {} })).toThrow("its 'f' is a function");
  expect(() => jsonLine({ r: /x/ })).toThrow("its 'r' is of type RegExp");
  expect(() => jsonLine(cycle)).toThrow('circular');
});

test('a text record stays one line', () => {
  expect(['a', 1n, ['a\n', 1]].map(textLine)).toEqual(['a', '1', '["a\\n",1]']);
  for (const record of ['a\nb', 'a\r']) expect(() => textLine(record)).toThrow('line break');
});
