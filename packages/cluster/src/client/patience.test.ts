import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, vi } from 'vitest';
import { afterListeningFor } from './patience.js';

it('does not count time in which the process was blocked', async () => {
  const expired = vi.fn();
  afterListeningFor(100, expired);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200);
  await sleep(1);
  expect(expired).not.toHaveBeenCalled();
  await vi.waitFor(() => expect(expired).toHaveBeenCalledOnce(), 10_000);
});
