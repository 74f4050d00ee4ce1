// What `--leak` plants in the job, to show that the verdict can fail.
import { openSync, writeSync } from 'node:fs';
import { join } from 'node:path';

const kept: unknown[] = [];

export function leakMemory(): void {
  kept.push(new Array(32_768).fill(0.5));
}

/** A timer, a descriptor and a file. */
export function leakResources(folder: string, batchId: number): void {
  setInterval(() => {}, 3_600_000);
  writeSync(openSync(join(folder, `leak-${batchId}`), 'w'), Buffer.alloc(8192));
}
