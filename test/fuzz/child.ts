// Runs cases in a process of its own, which a parser is free to hang or crash: child.ts <plan as JSON>
import { ftruncateSync, mkdirSync, openSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { getHeapStatistics } from 'node:v8';
import { MIB } from '@millrace/common';
import { Random } from './random.js';
import { CAPS, type FromChild, type Plan, traceFiles } from './supervise.js';
import { REFUSED, type Target } from './target.js';

const { module, targets, seed, first, runs, dir }: Plan & { dir: string } = JSON.parse(process.argv[2] ?? '');
const { TARGETS }: { TARGETS: Record<string, Target> } = await import(module);
const [placeFd, inputFd] = traceFiles(dir).map((file) => openSync(file, 'w')) as [number, number];
const tell = (message: FromChild): void => void writeSync(1, `${JSON.stringify(message)}\n`);

function trace(target: string, run: number, input: Uint8Array | string): void {
  ftruncateSync(inputFd, writeSync(inputFd, Buffer.from(input), 0, undefined, 0));
  writeSync(placeFd, `${target} ${run}`.padEnd(80), 0);
}

for (const target of targets) {
  const folder = join(dir, target);
  mkdirSync(folder, { recursive: true });
  trace(target, first, '');
  const makeCase = await (TARGETS[target] as Target)(new Random(`${seed}/${target}`), folder);
  const kinds = new Set<string>();
  let refused = 0;
  for (let run = first; run < first + runs; run++) {
    const { input, check } = makeCase(new Random(`${seed}/${target}/${run}`));
    trace(target, run, input);
    // Memory that is reserved and not yet touched is not resident, so the parent cannot see it.
    const before = getHeapStatistics().external_memory;
    try {
      if ((await check()) === REFUSED) refused++;
      if (getHeapStatistics().external_memory - before > CAPS.bufferMib * MIB)
        throw new Error(`It took more than ${CAPS.bufferMib} MiB of buffers.`);
    } catch (error) {
      const problem = String((error as Error).stack ?? error).slice(0, 1200);
      const kind = problem.replace(/\d+/g, '').slice(0, 60);
      if (kinds.size < kinds.add(kind).size && kinds.size <= CAPS.findingsPerTarget)
        tell({ finding: { target, run, problem, input: Buffer.from(input).toString('base64') } });
    }
  }
  tell({ tally: { target, runs, refused } });
}
process.exit(0);
