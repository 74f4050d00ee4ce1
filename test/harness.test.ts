import { existsSync } from 'node:fs';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { tempDir } from './harness.js';

let dir = '';
afterAll(() => expect(existsSync(dir)).toBe(false));

it('keeps a folder until whatever was started before it has been ended', () => {
  onTestFinished(() => expect(existsSync(dir)).toBe(true));
  dir = tempDir();
});
