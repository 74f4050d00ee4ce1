// `npm run chaos -- --seed N --minutes M`. See docs/testing.md.
import { createHash, randomInt } from 'node:crypto';
import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { errorMessage } from '@millrace/common';
import { FAULTS, type FaultName, inject, pick, SURVIVED_BY_REPLICAS } from './faults.js';
import { Rig } from './rig.js';
import { poll } from './wait.js';

const USAGE = 'Usage: npm run chaos -- [--seed N] [--minutes M] [--faults N] [--replicas]';
/** The faults of one round start within this time of each other, so that later ones meet a recovery. */
const MAX_GAP_MS = 1200;
const ROUND_SIZES = [1, 1, 2, 2, 3, 3, 4, 5];
const VICTIM_WAIT_MS = 10_000;
const ROUNDS_PER_CHECK = 5;

function readOptions() {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({ options: { seed: text, minutes: text, faults: text, replicas: { type: 'boolean' } } });
  const number = (name: 'seed' | 'minutes' | 'faults', pattern: RegExp, kind: string): number | undefined => {
    const given = values[name];
    if (given !== undefined && !pattern.test(given)) throw new Error(`--${name} takes ${kind}, not '${given}'.`);
    return given === undefined ? undefined : Number(given);
  };
  const faults = number('faults', /^[1-9]\d*$/, 'a whole number above 0') ?? Number.POSITIVE_INFINITY;
  const minutes = number('minutes', /^(?=.*[1-9])\d*\.?\d+$/, 'a number above 0');
  return {
    seed: number('seed', /^\d+$/, 'a whole number') ?? randomInt(1_000_000),
    minutes: minutes ?? (Number.isFinite(faults) ? Number.POSITIVE_INFINITY : 1),
    faults,
    replicas: values.replicas ?? false,
  };
}

type Options = ReturnType<typeof readOptions>;

/** A round's faults depend on the seed and its number alone, never on how earlier rounds went. */
function planRound({ seed, replicas }: Options, round: number): { name: FaultName; atMs: number; choice: number }[] {
  let draws = 0;
  const random = () => createHash('sha256').update(`${seed}/${round}/${draws++}`).digest().readUInt32BE() / 2 ** 32;
  const names = replicas ? SURVIVED_BY_REPLICAS : (Object.keys(FAULTS) as FaultName[]);
  let atMs = 0;
  return Array.from({ length: replicas ? 1 : (pick(ROUND_SIZES, random()) ?? 1) }, () => {
    atMs += Math.round(random() ** 2 * MAX_GAP_MS);
    return { name: pick(names, random()) as FaultName, atMs, choice: random() };
  });
}

async function injectAll(rig: Rig, options: Options, injected: FaultName[], say: (line: string) => void) {
  const deadline = Date.now() + options.minutes * 60_000;
  for (let round = 1; Date.now() < deadline && injected.length < options.faults; round++) {
    const plan = planRound(options, round).slice(0, options.faults - injected.length);
    await Promise.all(
      plan.map(async ({ name, atMs, choice }) => {
        await sleep(atMs);
        say(`round ${round}: ${name}`);
        // A victim that an earlier fault has killed is hit as soon as its successor appears.
        if (await poll(() => inject(rig, name, choice), VICTIM_WAIT_MS)) injected.push(name);
        else say(`round ${round}: nobody was there for '${name}'`);
      }),
    );
    if (round % ROUNDS_PER_CHECK === 0) await rig.verify();
    await rig.recovered();
  }
}

async function run(options: Options): Promise<boolean> {
  const dir = mkdtempSync(join(tmpdir(), `millrace-chaos-${options.seed}-`));
  const say = (line: string): void => {
    const stamped = `${new Date().toISOString()} ${line}`;
    appendFileSync(join(dir, 'faults.log'), `${stamped}\n`);
    console.log(stamped);
  };
  const rig = new Rig(dir);
  const injected: FaultName[] = [];
  const startedAt = Date.now();
  let passed = false;
  say(`seed ${options.seed}, in ${dir}`);
  try {
    await rig.start({ log: !options.replicas, batchInterval: '200ms' });
    await injectAll(rig, options, injected, say);
    await rig.verifyAll();
    passed = true;
  } catch (error) {
    say(`FAILED: ${errorMessage(error)}`);
    appendFileSync(join(dir, 'status.json'), JSON.stringify(rig.cluster.status, undefined, 2));
  }
  await rig.close();
  console.log();
  for (const name of Object.keys(FAULTS))
    console.log(`${String(injected.filter((other) => other === name).length).padStart(6)}  ${name}`);
  const seconds = Math.round((Date.now() - startedAt) / 1000);
  console.log(`Seed ${options.seed}: ${injected.length} faults and ${rig.sent} records in ${seconds} s.`);
  console.log(passed ? 'Nothing was lost or repeated.' : `It FAILED. The logs, checkpoint and output are in ${dir}`);
  if (passed) rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
  return passed;
}

// The cluster's processes are killed on exit, which these signals would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

let options: Options;
try {
  options = readOptions();
} catch (error) {
  console.error(`${errorMessage(error)}\n${USAGE}`);
  process.exit(2);
}
// After a failure, faults that are still under way must not hold the process.
process.exit((await run(options)) ? 0 : 1);
