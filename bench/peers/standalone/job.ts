// The job that both engines run, and its oracle. Record n is due n / rate seconds after the start, and has the key
// n % keys. Each batch adds to a running count for each key, and brings the counts that changed to the driver.
import { deepStrictEqual } from 'node:assert';
import { appendFileSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export interface Setting {
  readonly api: 'DStream' | 'Dataset';
  /** With 0, a Dataset's batches run back to back. */
  readonly intervalMs: number;
}

export interface Job {
  readonly dir: string;
  readonly rate: number;
  readonly keys: number;
  /** They run one after another on the same executors, each in a folder of its own, named by its index. */
  readonly phases: readonly (Setting & { readonly durationMs: number })[];
}

/** A line of a phase's `commits.jsonl`. The batch held the records from `start` up to `end`. */
export interface Commit {
  readonly firstMs: number;
  readonly startedMs: number;
  readonly committedMs: number;
  readonly start: number;
  readonly end: number;
  readonly rows: readonly (readonly [key: string, count: number])[];
}

export const describeSetting = ({ api, intervalMs }: Setting): string =>
  `${api}, ${intervalMs > 0 ? `${intervalMs} ms` : 'back to back'}`;

const commitsPath = ({ dir }: Job, phase: number): string => join(dir, String(phase), 'commits.jsonl');

/** Makes the job's folders, and gives its command line. */
export function prepare(job: Job): string[] {
  for (const phase of job.phases.keys()) {
    mkdirSync(join(job.dir, String(phase)), { recursive: true });
    appendFileSync(commitsPath(job, phase), '');
  }
  const phases = job.phases.map(({ api, intervalMs, durationMs }) => `${api}:${intervalMs}:${durationMs}`);
  return [job.dir, String(job.rate), String(job.keys), ...phases];
}

/** The batches that have had records so far, unchecked. */
export function commitsOf(job: Job, phase = 0): Commit[] {
  const lines = readFileSync(commitsPath(job, phase), 'utf8').split('\n').slice(0, -1);
  return lines.map((line) => JSON.parse(line) as Commit).filter(({ start, end }) => end > start);
}

/** The counts run from record 0, so one record that was ever lost or repeated shows in every later batch of its key. */
export function check({ keys }: Job, commits: readonly Commit[]): void {
  for (const { start, end, rows } of commits) {
    const expected: [string, number][] = [];
    for (let n = Math.max(start, end - keys); n < end; n++)
      expected.push([`key-${n % keys}`, Math.floor(n / keys) + 1]);
    deepStrictEqual(rows.map(String).sort(), expected.map(String).sort(), `Wrong counts for ${start} up to ${end}.`);
  }
}
