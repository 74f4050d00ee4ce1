// What the workloads share: how input is laid out, and how output is judged.
import { mkdirSync, readdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Assignment } from '../contender.js';

export const BATCHES = 11;

export interface Site {
  readonly folder: string;
  readonly cores: number;
  /** Multiplies the size of a batch. */
  readonly scale: number;
}

export interface Input {
  readonly layout: Omit<Assignment, 'workload' | 'cores'>;
  /** Of each timed batch, in the workload's unit. */
  readonly batchSize: number;
  /** Throws unless the lines of a pass's output are right. It goes by what was generated, and parses no input. */
  check(output: Iterable<string>): void;
  close?(): Promise<void>;
}

export interface Workload {
  readonly title: string;
  /** What is counted, such as `words`. */
  readonly unit: string;
  make(site: Site): Promise<Input>;
}

/** Writes one file for each core and batch. `lines` is called in the order of the stream. */
export function writeBatches(
  { folder, cores }: Site,
  batches: number,
  lines: (batch: number, part: number) => readonly string[],
  filesPerBatch = cores,
): Pick<Assignment, 'input' | 'filesPerBatch' | 'batches'> {
  const input = join(folder, 'input');
  mkdirSync(input, { recursive: true });
  const anHourAgo = Math.floor(Date.now() / 1000) - 3600;
  for (let batch = 0; batch < batches; batch++) {
    for (let part = 0; part < filesPerBatch; part++) {
      const path = join(input, `${String(batch).padStart(3, '0')}-${part}.txt`);
      // Flushed now, or the kernel would write it back while an engine is being timed.
      writeFileSync(path, `${lines(batch, part).join('\n')}\n`, { flush: true });
      const time = anHourAgo + batch * filesPerBatch + part;
      utimesSync(path, time, time);
    }
  }
  return { input, filesPerBatch, batches };
}

export function* outputLines(folder: string): Generator<string> {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    if (/^[._]/.test(entry.name)) continue;
    const path = join(folder, entry.name);
    if (entry.isDirectory()) yield* outputLines(path);
    else for (const line of readFileSync(path, 'utf8').split('\n')) if (line !== '') yield line;
  }
}

export function addTo<K>(totals: Map<K, number>, key: K, amount = 1): void {
  totals.set(key, (totals.get(key) ?? 0) + amount);
}

/** For lines of `key,total` in which a key's total rises from line to line. */
export function checkHighestTotals(output: Iterable<string>, expected: ReadonlyMap<string, number>): void {
  const highest = new Map<string, number>();
  for (const line of output) {
    const comma = line.lastIndexOf(',');
    const key = line.slice(0, comma);
    highest.set(key, Math.max(highest.get(key) ?? 0, Number(line.slice(comma + 1))));
  }
  for (const [key, total] of expected) {
    if (highest.get(key) !== total) throw new Error(`'${key}' came to ${highest.get(key)}, not ${total}.`);
  }
  if (highest.size !== expected.size) throw new Error(`There are ${highest.size} keys, not ${expected.size}.`);
}

/** For lines that start with a window's number or time. Each right row may be there once, and some must. */
export function checkWindowRows(
  output: Iterable<string>,
  right: Iterable<string>,
  status: (window: number) => 'required' | 'optional' | 'ignored',
): void {
  const statusOf = (row: string) => status(Number.parseInt(row, 10));
  const unseen = new Set(right);
  if (![...unseen].some((row) => statusOf(row) === 'required')) throw new Error('The input requires no output.');
  for (const row of output) {
    if (statusOf(row) !== 'ignored' && !unseen.delete(row)) throw new Error(`'${row}' is wrong or repeated.`);
  }
  for (const row of unseen) if (statusOf(row) === 'required') throw new Error(`'${row}' is missing.`);
}
