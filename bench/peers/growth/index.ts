// How the cost of a batch grows with its input, its state, its windows and its cluster. Millrace runs alone.
import { join } from 'node:path';
import { submit } from '../../measure.js';
import type { Comparison, Part, Series, Settings } from '../comparison.js';
import { CASES, FACTOR, type Samples } from './cases.js';

const EXECUTORS = [2, 4, 8, 16];

/** `submit` looks for a job from bench/jobs. */
const job = (name: string): string => `../peers/growth/jobs/${name}`;

const series = (size: number, of: string, samples: readonly number[]): Series => ({
  engine: 'Millrace',
  variant: `${size.toLocaleString('en-US')} ${of}`,
  samples,
});

async function tenTimes({ scratch, runs, cores }: Settings): Promise<Comparison[]> {
  const rows: Comparison[] = [];
  for (const [name, { measure, usual, of, atMost }] of Object.entries(CASES)) {
    console.error(measure);
    const samples = await submit<Samples>(job('ten-times'), `local[${cores}]`, [name, `${runs}`, join(scratch, name)]);
    const [ours, theirs] = [series(FACTOR * usual, of, samples.large), series(usual, of, samples.usual)];
    rows.push({ group: 'Growth', measure, unit: 'ms a batch', ours, theirs, target: { atMost } });
  }
  return rows;
}

/** Each size is set against the one before, so that the fixed cost of a batch hides as little as it can. */
async function driverCost({ scratch, runs }: Settings): Promise<Comparison[]> {
  const rows: Comparison[] = [];
  let theirs: Series | undefined;
  for (const executors of EXECUTORS) {
    const measure = `Driver's processor time, from ${executors / 2} to ${executors} executors`;
    console.error(`The driver of ${executors} executors`);
    const args = [`${executors}`, `${runs}`, join(scratch, `driver-${executors}`)];
    const perBatch = await submit<number[]>(job('driver-cost'), `local-cluster[${executors},1,256]`, args);
    const ours = series(
      executors,
      'executors',
      perBatch.map((ms) => ms / executors),
    );
    if (theirs)
      rows.push({ group: 'Growth', measure, unit: 'ms a batch and executor', ours, theirs, target: { atMost: 1.1 } });
    theirs = ours;
  }
  return rows;
}

export const growth: Part = async (settings) => [...(await tenTimes(settings)), ...(await driverCost(settings))];
