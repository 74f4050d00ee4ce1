// From the time at which a record is due to the commit of its batch, over all records.
import { strictEqual } from 'node:assert';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Part, Series } from '../comparison.js';
import { type Engine, membersOf, millrace, onCluster, processorMs, until } from './deployment.js';
import { type Commit, check, commitsOf, describeSetting, type Job, prepare, type Setting } from './job.js';
import { bestOfEach } from './rows.js';
import { installSpark } from './spark-cluster.js';

const RATE = 50_000;
const KEYS = 100;
/** One sample holds the records that are due in this time. */
const SAMPLE_MS = 4000;
/** What follows the samples, so that their last records commit. */
const TAIL_MS = 1500;

/** A setting runs for `warmUpMs` before its samples start. */
export type Trial = Setting & { readonly warmUpMs: number };

/** The compilers warm up on an interval that they can keep, since a stream that starts behind may never catch up. */
const SPARK_TRIALS: readonly Trial[] = [
  { api: 'DStream', intervalMs: 200, warmUpMs: 15_000 },
  { api: 'DStream', intervalMs: 130, warmUpMs: 3000 },
  { api: 'DStream', intervalMs: 100, warmUpMs: 3000 },
  { api: 'DStream', intervalMs: 80, warmUpMs: 3000 },
  { api: 'Dataset', intervalMs: 0, warmUpMs: 20_000 },
];
const MILLRACE_TRIALS: readonly Trial[] = [{ api: 'Dataset', intervalMs: 0, warmUpMs: 30_000 }];

/** The latency of each record from `start` up to `end`, in order of size. One that never committed has no end. */
function latencies(commits: readonly Commit[], start: number, end: number): Float64Array {
  const all = new Float64Array(end - start).fill(Number.POSITIVE_INFINITY);
  for (const commit of commits)
    for (let n = Math.max(start, commit.start); n < Math.min(end, commit.end); n++)
      all[n - start] = commit.committedMs - (commit.firstMs + (1000 * (n + 1)) / RATE);
  return all.sort();
}

export async function measureLatency(
  engine: Engine,
  trials: readonly Trial[],
  dir: string,
  runs: number,
): Promise<Record<'p50' | 'p99', Series>[]> {
  const phases = trials.map((trial) => ({ ...trial, durationMs: trial.warmUpMs + runs * SAMPLE_MS + TAIL_MS }));
  const job: Job = { dir: join(dir, 'job'), rate: RATE, keys: KEYS, phases };
  const coresUsed = await onCluster(engine, join(dir, 'cluster'), async (deployment) => {
    await deployment.submit(prepare(job));
    const cores: number[] = [];
    for (const [phase, { warmUpMs }] of trials.entries()) {
      const { firstMs } = await until('a first batch', () => commitsOf(job, phase)[0]);
      await sleep(Math.max(0, firstMs + warmUpMs - 200 - Date.now()));
      const members = membersOf(engine, deployment);
      const [beforeMs = Number.NaN, sinceMs] = [processorMs(members), Date.now()];
      await sleep(runs * SAMPLE_MS);
      cores.push(((processorMs(members) ?? Number.NaN) - beforeMs) / (Date.now() - sinceMs));
    }
    await sleep(TAIL_MS);
    return cores;
  });
  return trials.map((trial, phase) => {
    const commits = commitsOf(job, phase);
    check(job, commits);
    for (const [at, { start }] of commits.entries()) strictEqual(start, commits[at - 1]?.end ?? 0);
    const recordAt = (run: number): number => ((trial.warmUpMs + run * SAMPLE_MS) * RATE) / 1000;
    const samples = Array.from({ length: runs }, (_, run) => latencies(commits, recordAt(run), recordAt(run + 1)));
    const cores = coresUsed[phase];
    const series = (share: number): Series => ({
      ...{ engine: engine.name, variant: describeSetting(trial), ...(cores ? { coresUsed: cores } : {}) },
      samples: samples.map((sorted) => sorted[Math.floor(share * sorted.length)] ?? Number.NaN),
    });
    return { p50: series(0.5), p99: series(0.99) };
  });
}

export const latency: Part = async ({ scratch, runs }) => {
  // On two cores the optimising compiler takes minutes to pay for itself, and is behind the quick one until then.
  const spark = await installSpark(scratch, ['-XX:TieredStopAtLevel=1', '-XX:ReservedCodeCacheSize=128m', '-Xms512m']);
  const theirs = await measureLatency(spark, SPARK_TRIALS, join(scratch, 'theirs'), runs);
  const ours = await measureLatency(millrace, MILLRACE_TRIALS, join(scratch, 'ours'), runs);
  return (['p50', 'p99'] as const).map((share) =>
    bestOfEach(
      { measure: `Arrival to committed output at 50,000 records/s, ${share}`, unit: 'ms', target: { atMost: 1 / 5 } },
      ours.map((result) => result[share]),
      // A setting that fell so far behind that records never committed has no figure.
      theirs.map((result) => result[share]).filter(({ samples }) => samples.every(Number.isFinite)),
    ),
  );
};
