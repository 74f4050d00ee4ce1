// `npm run simulate`. See docs/simulation.md.
import { parseArgs } from 'node:util';
import { errorMessage } from '@millrace/common';
import { loadSimulator, type Simulator } from './build.js';
import { PLANTS, type PlantName } from './plants.js';

const USAGE = `Usage: npm run simulate -- [--seed N] [--seeds COUNT] [--trace] [--plant NAME] [--executors N]
Plants: ${Object.keys(PLANTS).join(', ')}`;

function readOptions() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { seed: text, seeds: text, plant: text, executors: text, trace: { type: 'boolean' } },
  });
  const number = (name: 'seed' | 'seeds' | 'executors'): number | undefined => {
    const given = values[name];
    if (given === undefined || /^[1-9]\d{0,8}$/.test(given)) return given === undefined ? undefined : Number(given);
    throw new Error(`--${name} takes a whole number above 0, not '${given}'.`);
  };
  if (values.plant !== undefined && !Object.hasOwn(PLANTS, values.plant))
    throw new Error(`There is no plant '${values.plant}'.`);
  return {
    seed: number('seed') ?? 1,
    seeds: number('seeds') ?? (values.seed === undefined ? 100 : 1),
    executors: number('executors'),
    plant: values.plant as PlantName | undefined,
    trace: values.trace ? console.log : undefined,
  };
}

type Options = ReturnType<typeof readOptions>;

async function runSeeds({ simulate }: Simulator, { seed: first, seeds, trace }: Options): Promise<void> {
  const totals = { failed: 0, faults: 0, batches: 0, records: 0, events: 0, simulatedMs: 0 };
  const kinds: Record<string, number> = {};
  for (let seed = first; seed < first + seeds; seed++) {
    const { violation, faults, ...outcome } = await simulate({ seed, trace });
    if (violation) console.log(`Seed ${seed} breaks the rule that ${violation.message}`);
    totals.failed += Number(violation !== undefined);
    totals.faults += faults.length;
    for (const name of faults) kinds[name] = (kinds[name] ?? 0) + 1;
    for (const field of ['batches', 'records', 'events', 'simulatedMs'] as const) totals[field] += outcome[field];
  }
  const { failed, faults, batches, records, events, simulatedMs } = totals;
  for (const [name, count] of Object.entries(kinds).sort()) console.log(`${String(count).padStart(7)}  ${name}`);
  console.log(
    `${faults} faults, ${batches} batches, ${records} records, ${events} events, ${(simulatedMs / 3.6e6).toFixed(1)} simulated hours`,
  );
  console.log(`${seeds - failed} passed, ${failed} failed`);
  if (failed > 0) process.exitCode = 1;
}

async function runLarge({ simulateLarge }: Simulator, executors: number, { seed, trace }: Options): Promise<void> {
  const { violation, phases } = await simulateLarge(executors, { seed, trace });
  const rows = phases.map(({ name, simulatedMs, master, driver }) => ({
    phase: name,
    'simulated s': Math.round(simulatedMs / 100) / 10,
    'master ms': Math.round(master.realMs),
    'driver ms': Math.round(driver.realMs),
    'driver messages': driver.messages,
    'driver KiB': Math.round(driver.bytes / 1024),
  }));
  console.table(rows);
  console.log(violation === undefined ? '1 passed, 0 failed' : `It breaks the rule that ${violation}`);
  if (violation !== undefined) process.exitCode = 1;
}

let options: Options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${errorMessage(error)}\n${USAGE}`);
  process.exit(2);
}
const simulator = await loadSimulator(options.plant);
await (options.executors ? runLarge(simulator, options.executors, options) : runSeeds(simulator, options));
