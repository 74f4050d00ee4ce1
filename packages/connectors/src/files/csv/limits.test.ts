import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { rig } from '../fixtures/rig.js';
import { unescapeFormulas } from './formulas.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => vi.useRealTimers());

it.each([
  ['a header of too many columns', `${'a,'.repeat(100_000)}a\n1\n`, /a\.csv:1 has 100001 columns/],
  ['a file that shows no table', `${' '.repeat(9999)}\n`.repeat(600), /a\.csv has no table in its first 4 MiB/],
])('refuses %s before the driver holds it', async (_, content, message) => {
  const input = rig({ format: 'csv' });
  input.append('a.csv', content);
  await expect(input.batch().then(() => input.wait(61_000))).rejects.toThrow(message);
});

it('takes the apostrophe only from the quoted one of two like cells', () => {
  expect(unescapeFormulas(`"'=1",'=1`, ["'=1", "'=1"])).toEqual(['=1', "'=1"]);
});
