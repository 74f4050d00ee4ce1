// The processor time that the driver spends on a batch in which every executor maps, and shuffles to every other.
import { Context } from 'millrace';
import { runningCounts } from './queries.js';
import { startSteady } from './steps.js';

const [executors, runs, checkpoint] = process.argv.slice(2) as [string, string, string];
const [WARM_UP_STEPS, STEPS] = [40, 20];
const parts = Number(executors);
/** Enough that no map task leaves a partition without a key. */
const keys = 200 * parts;

const context = new Context({ conf: { 'default.parallelism': parts } });
const query = await startSteady(context, runningCounts(keys, keys), parts, checkpoint);
await query.run(WARM_UP_STEPS);
const samples: number[] = [];
for (let run = 0; run < Number(runs); run++) {
  const before = process.cpuUsage();
  await query.run(STEPS);
  const { user, system } = process.cpuUsage(before);
  samples.push((user + system) / 1000 / STEPS);
}
console.log(JSON.stringify(samples));
await context.stop();
