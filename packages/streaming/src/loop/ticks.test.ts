import { expect, it } from 'vitest';
import { ticks } from './ticks.js';

const WINDOW = { slidesMs: [30], horizonMs: 90 };

// With an interval of 10. A time in brackets takes no input.
it.each([
  ['starts one interval after the zero time', {}, undefined, 3, '10'],
  ['runs every time when a little late', {}, { timeMs: 10 }, 55, '20 30 40 50 60'],
  ['skips to the present when far behind', {}, { timeMs: 10 }, 65, '60 70'],
  ['waits for a clock that was set back', {}, { timeMs: 500 }, 100, '510'],
  ['joins a new grid after the interval has changed', { zeroTimeMs: 1000 }, { timeMs: 1007 }, 1008, '1010'],
  ['empties windows before it skips', WINDOW, { timeMs: 20, lastInputTimeMs: 20 }, 1005, '(30) (60) (90) 1000 1010'],
  ['skips windows that hold nothing', WINDOW, { timeMs: 200, lastInputTimeMs: 20 }, 1005, '1000 1010'],
  ['skips windows that never had input', WINDOW, { timeMs: 20 }, 1005, '1000 1010'],
  [
    'serves each of two slides',
    { slidesMs: [30, 40], horizonMs: 70 },
    { timeMs: 20, lastInputTimeMs: 20 },
    1005,
    '(30) (40) (60) (80) (90) 1000 1010',
  ],
  ['takes input again once near the present', WINDOW, { timeMs: 20, lastInputTimeMs: 20 }, 85, '(30) (60) 70 80 90'],
])('%s', (_, options, first, nowMs, expected) => {
  const cadence = ticks({ intervalMs: 10, zeroTimeMs: 0, maxLateBatches: 3, slidesMs: [], horizonMs: 0, ...options });
  const turns = [];
  let last = first;
  do {
    const { timeMs, takesInput } = cadence(last, nowMs);
    turns.push(takesInput ? timeMs : `(${timeMs})`);
    last = { timeMs, lastInputTimeMs: takesInput ? timeMs : last?.lastInputTimeMs };
  } while (last.timeMs <= nowMs);
  expect(turns.join(' ')).toBe(expected);
});
