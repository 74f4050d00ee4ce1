// `npm run fuzz -- --seed N --runs N`. See docs/testing.md.
import { randomInt } from 'node:crypto';
import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { errorMessage, integer } from '@millrace/common';
import { type Finding, fuzz, type Plan, type Tally } from './supervise.js';
import { TARGETS } from './targets/index.js';

const USAGE = 'Usage: npm run fuzz -- [--seed N] [--runs N] [--first N] [--target NAME]...';

function readPlan(): Plan {
  const text = { type: 'string' } as const;
  const { values } = parseArgs({
    options: { seed: text, runs: text, first: text, target: { ...text, multiple: true } },
  });
  const names = Object.keys(TARGETS);
  const unknown = values.target?.find((name) => !names.includes(name));
  if (unknown !== undefined) throw new Error(`There is no target '${unknown}'. There are ${names.join(', ')}.`);
  return {
    module: new URL('./targets/index.ts', import.meta.url).href,
    targets: values.target ?? names,
    seed: integer(0)(values.seed ?? String(randomInt(1_000_000)), '--seed'),
    first: integer(0)(values.first ?? '0', '--first'),
    runs: integer(1)(values.runs ?? '2000', '--runs'),
  };
}

// The child is killed on exit, which these signals would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

let plan: Plan;
try {
  plan = readPlan();
} catch (error) {
  console.error(`${errorMessage(error)}\n${USAGE}`);
  process.exit(2);
}
let kept: string | undefined;

function showFinding({ target, run, problem, input }: Finding): void {
  kept ??= mkdtempSync(join(tmpdir(), 'millrace-findings-'));
  const file = join(kept, `${target}-${run}`);
  writeFileSync(file, input, 'base64');
  console.log(`\nnpm run fuzz -- --seed ${plan.seed} --target ${target} --first ${run} --runs 1`);
  console.log(`The input is in ${file}\n${problem}\n`);
}

const showTally = ({ target, runs, refused }: Tally): void =>
  console.log(`${target.padEnd(24)}${String(runs - refused).padStart(8)} read${String(refused).padStart(8)} refused`);

const findings = await fuzz(plan, (message) =>
  'tally' in message ? showTally(message.tally) : showFinding(message.finding),
);
console.log(`\nSeed ${plan.seed}: ${findings.length} findings in ${plan.targets.length} targets.`);
process.exitCode = findings.length > 0 ? 1 : 0;
