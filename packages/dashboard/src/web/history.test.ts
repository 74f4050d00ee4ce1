import { expect, it } from 'vitest';
import { HISTORY_LIMITS } from '../api.js';
import { withHistory } from './history.js';

const view = (entries, reset = false) => ({
  reset,
  runs: entries,
  events: entries,
  processes: [{ id: 'p', usage: entries }],
  streams: [{ id: 's', samples: entries, batches: entries }],
});

it('appends what is new, and starts again on a reset', () => {
  expect(withHistory(view([1, 2]), view([3]))).toEqual(view([1, 2, 3]));
  expect(withHistory(view([1, 2]), view([3], true))).toEqual(view([3], true));
});

it('holds no more than the server does, however long the page stays open', () => {
  const many = Array.from({ length: 5000 }, (_, n) => n);
  const { streams, processes } = withHistory(view(many), view([-1]));
  expect(streams[0].samples).toEqual([...many, -1].slice(-HISTORY_LIMITS.samples));
  expect(processes[0].usage).toHaveLength(HISTORY_LIMITS.usage);
});
