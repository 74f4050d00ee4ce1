// From SIGKILL to the commit of the first batch that was started after it, with the default timeouts.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Cluster } from '../test/chaos/cluster.js';
import { Progress } from '../test/chaos/progress.js';
import { waitFor } from '../test/chaos/wait.js';
import { type Benchmark, jobPath } from './measure.js';

const KEYS = 100_000;
const KILLS = 5;
/** The master backs off from a process that keeps dying young, and a victim must not count as one. */
const STABLE_MS = 5200;

export const recovery: Benchmark = async (scratch) => {
  const cluster = new Cluster(join(scratch, 'cluster'), 2, {});
  const progress = new Progress(join(scratch, 'progress.jsonl'));
  const timeKill = async (victim: () => number | undefined): Promise<number> => {
    await waitFor('two executors', async () => (await cluster.refresh()) && cluster.executors.length === 2);
    await sleep(STABLE_MS);
    await cluster.refresh();
    if (!cluster.signal(victim(), 'SIGKILL')) throw new Error('The victim was gone before the kill.');
    const killedAt = Date.now();
    return (await waitFor('a commit', () => progress.commitAfter(killedAt))).at - killedAt;
  };
  const [executor, driver]: [number[], number[]] = [[], []];
  try {
    await cluster.start();
    await cluster.submit({}, [jobPath('recovery'), scratch, String(KEYS)]);
    while (driver.length < KILLS) {
      executor.push(await timeKill(() => cluster.executors[0]?.pid));
      driver.push(await timeKill(() => cluster.driverPid));
    }
  } finally {
    await cluster.close();
  }
  return [
    {
      measure: "From an executor's SIGKILL to the next commit",
      samples: executor,
      unit: ' ms',
      target: { atMost: 1000 },
    },
    {
      measure: "From a supervised driver's SIGKILL to the next commit",
      samples: driver,
      unit: ' ms',
      target: { atMost: 2000 },
    },
  ];
};
