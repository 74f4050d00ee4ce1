import { expect, test } from 'vitest';
import { judge } from './verdict.js';

const STREAM = { state: 'ACTIVE', intervalMs: 1000, receivers: [], startedAt: 0 };
const CALM = { batches: 1, inputRate: 5000, processingMs: 200, schedulingDelayMs: 1 };

/** Twelve seconds of samples. */
const over = (change = (_second) => ({})) =>
  Array.from({ length: 12 }, (_, second) => ({ at: second * 1000, ...CALM, ...change(second) }));

test.each([
  ['Keeping up', 'ok', {}, 'Batches take 200 ms of their 1 s interval. Input is 5,000 records a second.'],
  ['Keeping up', 'ok', { samples: over(() => ({ lag: 4000 })) }, '200 ms'],
  ['Keeping up', 'ok', { stream: { intervalMs: undefined }, samples: over(() => ({ processingMs: 950 })) }, '950 ms.'],
  ['Idle', 'ok', { samples: over(() => ({ batches: 0 })) }, 'there is none'],
  ['Starting', 'unknown', { stream: { startedAt: 11_500 } }, 'No batch'],
  ['Near its limit', 'warning', { samples: over(() => ({ processingMs: 900 })) }, '900 ms of their 1 s'],
  ['Slower than its interval', 'warning', { samples: over(() => ({ processingMs: 1500 })) }, '1.5 s of'],
  ['Falling behind', 'critical', { samples: over((s) => ({ lag: 1e6 + s * 1e4 })) }, '1,110,000 records wait'],
  ['Falling behind', 'critical', { samples: over((s) => ({ schedulingDelayMs: s * 500 })) }, 'started 5.5 s late'],
  ['Catching up', 'warning', { samples: over((s) => ({ lag: 1e6 - s * 1e4 })) }, '890,000 records wait'],
  ['Catching up', 'warning', { samples: over((s) => ({ schedulingDelayMs: 9000 - s * 500 })) }, '3.5 s late'],
  ['Behind', 'warning', { samples: over((s) => ({ schedulingDelayMs: 9000 - s * 500, processingMs: 1700 })) }, '1.7 s'],
  ['Behind', 'warning', { samples: over(() => ({ lag: 1e6 })) }, '1,000,000'],
  ['Stalled', 'critical', { stream: { running: { batchId: 7, startedAt: 0 } }, atMs: 20_000 }, 'Batch 7'],
  ['Keeping up', 'ok', { stream: { intervalMs: 60_000, running: { startedAt: 0 } }, atMs: 20_000 }, '60 s'],
  ['Held up', 'warning', { stream: { running: { batchId: 7, startedAt: 9000, heldUpBy: 'Down.' } } }, 'for 3 s. Down.'],
  ['Stalled', 'critical', { stream: { running: { startedAt: 0, heldUpBy: 'Down.' } }, atMs: 20_000 }, '20 s. Down.'],
  ['Not receiving', 'critical', { stream: { receivers: [{ name: 'socket', state: 'RESTARTING' }] } }, 'socket'],
  ['Not reporting', 'critical', { silentMs: 11_000 }, '11 s'],
  ['Not running', 'critical', { silentMs: undefined }, 'driver'],
  ['Failed', 'critical', { stream: { state: 'FAILED', error: { message: 'Batch 3 failed' } } }, 'Batch 3'],
])('%s (%#)', (headline, level, change, detail) => {
  const evidence = { samples: over(), atMs: 12_000, silentMs: 0, ...change, stream: { ...STREAM, ...change.stream } };
  expect(judge(evidence)).toEqual({ headline, level, detail: expect.stringContaining(detail) });
});
