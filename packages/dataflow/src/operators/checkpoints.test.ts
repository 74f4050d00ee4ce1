import { mkdirSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { removeEarlierAttempts } from './checkpoints.js';

it("removes the folders of a driver's earlier attempts, and nobody else's", async () => {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-rdds-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const kept = ['rdd-ab', 'rdd-driver-1.10-ab', 'rdd-driver-1.11-ab', 'rdd-driver-12.1-ab', 'state'];
  for (const name of [...kept, 'rdd-driver-1.1-ab', 'rdd-driver-1.9-cd'])
    mkdirSync(join(dir, name, 'part'), { recursive: true });
  await removeEarlierAttempts(dir, 'driver-1', 10);
  expect(readdirSync(dir).sort()).toEqual(kept);
});
