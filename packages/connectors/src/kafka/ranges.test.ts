import fc from 'fast-check';
import { expect, it } from 'vitest';
import { cutRanges, shareByLag, sum } from './ranges.js';

const lags = fc.array(fc.oneof(fc.nat(3), fc.nat(1e9)), { maxLength: 12 });

it('shares exactly the limit, by lag, and starves no partition', () => {
  expect(shareByLag([9001, 1001, 0], 1002, 0)).toEqual([901, 101, 0]);
  const holds = (given, limit) => {
    const turns = given.map((_, turn) => shareByLag(given, limit, turn));
    for (const shares of turns) {
      expect(shares.every((share, at) => share >= 0 && share <= given[at])).toBe(true);
      expect(sum(shares)).toBe(Math.min(limit, sum(given)));
    }
    expect(given.map((_, at) => turns.some((shares) => shares[at] > 0))).toEqual(given.map((lag) => lag > 0));
  };
  const limits = fc.oneof(fc.integer({ min: 1, max: 15 }), fc.integer({ min: 1, max: 1e7 }));
  fc.assert(fc.property(lags, limits, holds), { seed: 1, numRuns: 300 });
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
