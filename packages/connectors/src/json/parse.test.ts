import { expect, it } from 'vitest';
import { parseJson } from './parse.js';

const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

it('refuses nesting past its limit, and counts neither siblings nor brackets in strings', () => {
  expect(() => parseJson(nested(100_001))).toThrow('more than 100000 levels');
  expect(() => parseJson('{"a":'.repeat(100_001))).toThrow('more than 100000 levels');
  expect(Array.isArray(parseJson(nested(100_000)))).toBe(true);
  for (const value of [`"${'['.repeat(200_000)}`, Array(200_000).fill({})])
    expect(parseJson(JSON.stringify(value))).toHaveLength(value.length);
});
