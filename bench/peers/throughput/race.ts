// Runs the engines in turn on one workload.
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { median } from '../../measure.js';
import type { Series, Settings } from '../comparison.js';
import type { Command, Contender, WorkloadName } from './contender.js';
import { RunningJob } from './running-job.js';
import { WORKLOADS } from './workloads/index.js';
import { type Input, outputLines } from './workloads/workload.js';

/** After one counted run, a variant this much slower than its engine's other one is run no more. */
const CLEARLY_SLOWER = 1.5;
/** An engine whose first pass is shorter than this gets a second to warm up. */
const WARM_AFTER_MS = 25_000;

export interface Entry extends Pick<Contender, 'engine' | 'variant'> {
  readonly command: Command;
}

interface Lane extends Entry {
  readonly job: RunningJob;
  readonly samples: number[];
  readonly cores: number[];
}

/** Resolves to millions of the workload's unit a second. Passes that warm an engine up are not counted. */
export async function race(workload: WorkloadName, entries: readonly Entry[], settings: Settings): Promise<Series[]> {
  const { cores, scale, runs } = settings;
  const folder = join(settings.scratch, workload);
  const input = await WORKLOADS[workload].make({ folder, cores, scale });
  const lanes: Lane[] = [];
  try {
    for (const entry of entries) {
      const job = new RunningJob(entry.command, { workload, cores, ...input.layout }, folder);
      const lane = { ...entry, job, samples: [], cores: [] };
      lanes.push(lane);
      const start = performance.now();
      const warmUp = (pass: number) => checkedPass(lane, input, join(folder, `warm-up-${lanes.length}-${pass}`));
      await warmUp(1);
      if (runs > 0 && performance.now() - start < WARM_AFTER_MS) await warmUp(2);
    }
    for (let run = 0; run < runs; run++) {
      const contending = lanes.filter((lane) => !outrun(lane, lanes));
      for (const lane of contending) {
        const { rate, coresUsed } = await checkedPass(lane, input, join(folder, `${run}-${lanes.indexOf(lane)}`));
        lane.samples.push(rate);
        lane.cores.push(coresUsed);
      }
    }
  } finally {
    await Promise.all(lanes.map(({ job }) => job.close()));
    await input.close?.();
    rmSync(folder, { recursive: true, force: true });
  }
  return lanes.map(({ engine, variant, samples, cores }) => ({ engine, variant, samples, coresUsed: median(cores) }));
}

const outrun = (lane: Lane, lanes: readonly Lane[]): boolean =>
  lanes.some(
    ({ engine, samples }) => engine === lane.engine && median(samples) > CLEARLY_SLOWER * median(lane.samples),
  );

async function checkedPass(lane: Lane, input: Input, folder: string): Promise<{ rate: number; coresUsed: number }> {
  const name = [lane.engine, lane.variant].filter(Boolean).join(', ');
  const pass = { output: join(folder, 'output'), checkpoint: join(folder, 'checkpoint') };
  mkdirSync(folder);
  try {
    const { ms, batches, coresUsed } = await lane.job.run(pass);
    input.check(outputLines(pass.output));
    const rate = (batches * input.batchSize) / ms / 1000;
    console.error(`  ${name}: ${rate.toPrecision(3)} M/s, ${Math.round(ms / batches)} ms a batch`);
    return { rate, coresUsed };
  } catch (cause) {
    throw new Error(`${name} failed.`, { cause });
  } finally {
    rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  }
}
