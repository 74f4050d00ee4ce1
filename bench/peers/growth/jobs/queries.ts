// Queries whose batches give the same number of rows whatever their size, so only the engine can make them cost more.
import { count, type Dataset, session, sliding } from 'millrace';
import type { Steady } from './steps.js';

const ROWS_PER_MS = 4;
/** A step is a second of event time. */
const ROWS_PER_SECOND = 1000 * ROWS_PER_MS;
/** A prime that divides no number of keys, so that each lap visits every key, far from the one before. */
const STRIDE = 1_000_003;

export const runningCounts = (keys: number, rowsIn: number): Steady => ({
  ...{ outputMode: 'update', fill: Math.max(keys, rowsIn), rowsIn, rowsOut: Math.min(keys, rowsIn) },
  expected: (fed) => Math.ceil(fed / keys),
  query: (input) =>
    input
      .groupBy((n) => `key-${((n % keys) * STRIDE) % keys}`)
      .agg({ total: count() })
      .map(({ total }) => total),
});

const timed = (input: Dataset<number>, delaySeconds: number): Dataset<number> =>
  input.withWatermark((n) => Math.floor(n / ROWS_PER_MS), delaySeconds * 1000);

const holding = (seconds: number, rowsOut: number, expected: number, query: Steady['query']): Steady => ({
  ...{ outputMode: 'append', fill: (seconds + 2) * ROWS_PER_SECOND, rowsIn: ROWS_PER_SECOND, rowsOut, query },
  expected: () => expected,
});

/** Each of 2,000 keys has two rows a second. */
export const slidingCounts = (seconds: number): Steady =>
  holding(seconds, 2000, 2 * seconds, (input) =>
    timed(input, 0)
      .groupBy((n) => n % 2000)
      .window(sliding(seconds * 1000, 1000))
      .agg({ rows: count() })
      .map(({ rows }) => rows),
  );

/** Every four rows are a new key's one session. */
export const longSessions = (gapSeconds: number): Steady =>
  holding(gapSeconds, ROWS_PER_SECOND / 4, 4, (input) =>
    timed(input, 0)
      .groupBy((n) => Math.floor(n / 4))
      .window(session(gapSeconds * 1000))
      .agg({ rows: count() })
      .map(({ rows }) => rows),
  );

/** Each of 200 keys has a session of one row every 50 ms. */
export const manySessions = (delaySeconds: number): Steady =>
  holding(delaySeconds, ROWS_PER_SECOND, 1, (input) =>
    timed(input, delaySeconds)
      .groupBy((n) => n % 200)
      .window(session(20))
      .agg({ rows: count() })
      .map(({ rows }) => rows),
  );

/** Each even number matches the next number, and no other. */
const pairs = (withinMs: number, delaySeconds: number, keyOf: (n: number) => number): Steady =>
  holding(Math.ceil(withinMs / 1000) + delaySeconds, ROWS_PER_SECOND / 2, 1, (input) => {
    const all = timed(input, delaySeconds);
    return all
      .filter((n) => n % 2 === 0)
      .join(
        all.filter((n) => n % 2 === 1),
        { leftKey: keyOf, rightKey: keyOf, within: withinMs },
      )
      .map(([left, right]) => right - left);
  });

export const wideJoin = (seconds: number): Steady => pairs(seconds * 1000, 0, (n) => Math.floor(n / 2));

/** Each of 20 keys has a pair every 10 ms. */
export const crowdedJoin = (delaySeconds: number): Steady => pairs(4, delaySeconds, (n) => Math.floor(n / 2) % 20);
