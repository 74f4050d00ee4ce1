// One application's life on a new cluster: it is submitted, runs a light stream, and loses an executor and its driver.
import { strictEqual } from 'node:assert';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Comparison, Part, Series } from '../comparison.js';
import { type Engine, type Member, membersOf, millrace, onCluster, proportionalMib, until } from './deployment.js';
import { check, commitsOf, describeSetting, type Job, prepare, type Setting } from './job.js';
import { bestOfEach } from './rows.js';
import { installSpark } from './spark-cluster.js';

const RATE = 1000;
const KEYS = 10_000;
/** Long enough for every key to have state, and for neither master to count a victim as one that died young. */
const SETTLE_MS = 10_000;
const INTERVAL_MS = 500;
/** A kill comes this long before a batch is due, so that the time is recovery, and not a wait for the next batch. */
const LEAD_MS = 10;

const MEASURES = {
  submitMs: { measure: 'Submit to first committed batch', unit: 'ms', target: { atMost: 1 / 5 } },
  executorMs: { measure: 'SIGKILL of an executor to the next committed batch', unit: 'ms', target: { atMost: 1 / 5 } },
  driverMs: { measure: 'SIGKILL of the driver to the next committed batch', unit: 'ms', target: { atMost: 1 / 5 } },
  residentMib: { measure: 'Resident memory of the six processes, added up', unit: 'MiB', target: { atMost: 1 / 3 } },
  sharedOnceMib: { measure: 'The same, with shared pages counted once', unit: 'MiB', target: { atMost: 1 / 3 } },
} satisfies Record<string, Pick<Comparison, 'measure' | 'unit' | 'target'>>;

type Figures = Record<keyof typeof MEASURES, number> & { readonly members: readonly Member[] };

export function measureLife(engine: Engine, setting: Setting, dir: string): Promise<Figures> {
  const job: Job = { dir: join(dir, 'job'), rate: RATE, keys: KEYS, phases: [{ ...setting, durationMs: 3_600_000 }] };
  const timeSince = async (sinceMs: number): Promise<number> =>
    (await until('a commit', () => commitsOf(job).find(({ startedMs }) => startedMs > sinceMs))).committedMs - sinceMs;
  return onCluster(engine, join(dir, 'cluster'), async (deployment) => {
    const whole = (): Promise<Member[]> =>
      until('a driver and two executors', () => {
        const members = membersOf(engine, deployment);
        return members.filter(({ role }) => role !== 'daemon').length === 3 ? members : undefined;
      });
    const timeKill = async (role: Member['role']): Promise<number> => {
      const victim = (await whole()).find((member) => member.role === role);
      if (!victim) throw new Error(`There is no ${role} to kill.`);
      await sleep(INTERVAL_MS - ((Date.now() + LEAD_MS) % INTERVAL_MS));
      process.kill(victim.pid, 'SIGKILL');
      return timeSince(Date.now());
    };
    const args = prepare(job);
    const [submitMs] = await Promise.all([timeSince(Date.now()), deployment.submit(args)]);
    await sleep(SETTLE_MS);
    const members = await whole();
    strictEqual(new Set(members.flatMap(({ role, group }) => (role === 'executor' ? [group] : []))).size, 2);
    const residentMib = members.reduce((total, member) => total + member.residentMib, 0);
    const sharedOnceMib = proportionalMib(members);
    const executorMs = await timeKill('executor');
    // The new executor must not still be starting when the driver is killed.
    await sleep(SETTLE_MS / 2);
    const driverMs = await timeKill('driver');
    // A replayed batch could pass on old state alone, so wait for one with new records.
    const before = Math.max(...commitsOf(job).map(({ end }) => end));
    await until('new records', () => commitsOf(job).some(({ end }) => end > before));
    check(job, commitsOf(job));
    return { submitMs, executorMs, driverMs, residentMib, sharedOnceMib, members };
  });
}

export const lifecycle: Part = async ({ scratch, runs }) => {
  // The quick compiler alone starts sooner and takes less memory.
  const spark = await installSpark(scratch, ['-XX:TieredStopAtLevel=1']);
  const entry = (engine: Engine, api: Setting['api'], count: number) => ({
    ...{ engine, count, setting: { api, intervalMs: INTERVAL_MS } },
    results: [] as Figures[],
  });
  // Structured Streaming loads far more, and one run is enough to show that it is behind.
  const entries = [entry(spark, 'DStream', runs), entry(millrace, 'Dataset', runs), entry(spark, 'Dataset', 1)];
  for (let run = 0; run < runs; run++)
    for (const [at, { engine, setting, count, results }] of entries.entries())
      if (run < count) results.push(await measureLife(engine, setting, join(scratch, `${at}-${run}`)));
  const rows = (Object.keys(MEASURES) as (keyof typeof MEASURES)[]).map((name) => {
    const seriesOf = (wanted: Engine): Series[] =>
      entries
        .filter(({ engine }) => engine === wanted)
        .map(({ engine, setting, results }) => ({
          ...{ engine: engine.name, variant: describeSetting(setting) },
          samples: results.map((figures) => figures[name]),
        }));
    return bestOfEach(MEASURES[name], seriesOf(millrace), seriesOf(spark));
  });
  // Only Linux says which pages are shared.
  return rows.filter(({ ours }) => ours.samples.every(Number.isFinite));
};
