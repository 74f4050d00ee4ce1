import { expect, it } from 'vitest';
import { checkLaunchPart, checkResultSize, MAX_LAUNCH_PART_BYTES } from './message-limits.js';

it('refuses what no message could carry, and says what to do', () => {
  const large = new Uint8Array(MAX_LAUNCH_PART_BYTES + 1);
  expect(checkLaunchPart('code', large.subarray(1)).length).toBe(MAX_LAUNCH_PART_BYTES);
  expect(() => checkLaunchPart('code', large)).toThrow(
    expect.objectContaining({ hint: expect.stringMatching(/broadcast/) }),
  );
  expect(() => checkResultSize(512 * 2 ** 20)).toThrow('take 512 MiB');
});
