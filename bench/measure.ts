// What every benchmark shares: how to run the command line, sum up samples and print a row.
import { execFile } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const CLI = fileURLToPath(new URL('../dist/cli.js', import.meta.url));

export const jobPath = (name: string): string => fileURLToPath(new URL(`./jobs/${name}.ts`, import.meta.url));

/** One line of the report. */
export interface Row {
  readonly measure: string;
  readonly samples: readonly number[];
  readonly unit: string;
  readonly target?: { readonly atLeast: number } | { readonly atMost: number };
}

export type Benchmark = (scratch: string) => Promise<Row[]>;

export function quantile(samples: readonly number[], share: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(share * sorted.length))] ?? Number.NaN;
}

export const median = (samples: readonly number[]): number => quantile(samples, 0.5);

/** Submits a job from `jobs/`, and resolves to the JSON on the last line of its output. */
export async function submit<Result>(name: string, master: string, args: readonly string[] = []): Promise<Result> {
  const command = [CLI, 'submit', '--master', master, jobPath(name), ...args];
  const { stdout } = await promisify(execFile)(process.execPath, command, { maxBuffer: 1 << 28 });
  return JSON.parse(stdout.trim().split('\n').at(-1) ?? '') as Result;
}

export async function inScratch<T>(work: (dir: string) => Promise<T>): Promise<T> {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-bench-'));
  try {
    return await work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

export function formatRow({ measure, samples, unit, target }: Row): string {
  const show = (value: number): string => String(Number(value.toPrecision(3)));
  const middle = median(samples);
  const figure = `${show(middle)}${unit} (${show(Math.min(...samples))} to ${show(Math.max(...samples))})`;
  const [bound, met] = !target
    ? []
    : 'atLeast' in target
      ? [`${target.atLeast}${unit} or more`, middle >= target.atLeast]
      : [`${target.atMost}${unit} or less`, middle <= target.atMost];
  return `${measure.padEnd(64)}${figure.padEnd(34)}${bound === undefined ? '' : `${met ? 'meets' : 'MISSES'} ${bound}`}`;
}
