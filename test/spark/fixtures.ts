import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Outcome } from './program.js';

export const FIXTURES = fileURLToPath(new URL('./fixtures', import.meta.url));

/** What Spark made of one program. `calls` are the methods of Spark's that it reached, such as `RDD.map`. */
export type Recording = Outcome & { readonly id: string; readonly calls: readonly string[] };

export function readRecordings(folder: string, suite: string): Recording[] {
  const file = join(folder, `${suite}.jsonl`);
  const lines = existsSync(file) ? readFileSync(file, 'utf8').split('\n') : [];
  return lines.filter((line) => line.trim() !== '').map((line) => JSON.parse(line));
}

export function writeRecordings(folder: string, suite: string, recordings: readonly Recording[]): void {
  writeFileSync(join(folder, `${suite}.jsonl`), recordings.map((one) => `${JSON.stringify(one)}\n`).join(''));
}
