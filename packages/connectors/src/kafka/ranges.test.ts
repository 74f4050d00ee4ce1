import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cutRanges, shareByLag, sum } from './ranges.js';

const lags = fc.array(fc.oneof(fc.nat(3), fc.nat(1e9)), { maxLength: 12 });

it('shares a limit by lag, nearly in full, and starves no partition', () => {
  expect(shareByLag([9001, 1001, 0], 1002)).toEqual([901, 101, 0]);
  const holds = (given, limit) => {
    const shares = shareByLag(given, limit);
    expect(shares.every((share, at) => share <= given[at] && share > 0 === given[at] > 0)).toBe(true);
    expect(sum(shares)).toBeLessThanOrEqual(Math.max(limit, given.length));
    expect(sum(shares)).toBeGreaterThanOrEqual(Math.min(limit, sum(given)) - given.length);
  };
  fc.assert(fc.property(lags, fc.integer({ min: 1, max: 1e7 }), holds), { seed: 1 });
});

it('cuts ranges into pieces that cover them in order', () => {
  const holds = (sizes, minTasks) => {
    const ranges = sizes.map((size, partition) => ({ topic: 't', topicId: '', partition, from: 5, to: 5 + size }));
    const reached = sizes.map(() => 5);
    for (const { partition, from, to } of cutRanges(ranges, minTasks)) {
      expect([from, to > from]).toEqual([reached[partition], true]);
      reached[partition] = to;
    }
    expect(reached).toEqual(ranges.map(({ to }) => to));
  };
  fc.assert(fc.property(lags, fc.integer({ min: 1, max: 32 }), holds), { seed: 1 });
});
