// `npm run bench:peers [-- PART... --runs N --workloads A,B --engines A,B --scale X --save FILE --publish]`
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { inScratch } from '../measure.js';
import type { Comparison, Part } from './comparison.js';
import { growth } from './growth/index.js';
import { publish, report } from './publish.js';
import { latency } from './standalone/latency.js';
import { lifecycle } from './standalone/lifecycle.js';
import { writeAheadLog } from './standalone/write-ahead-log.js';
import { throughput } from './throughput/index.js';

const PARTS: Record<string, Part> = {
  throughput,
  latency,
  lifecycle,
  'write-ahead-log': writeAheadLog,
  growth,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: 'string', default: '3' },
    scale: { type: 'string', default: '1' },
    workloads: { type: 'string' },
    engines: { type: 'string' },
    save: { type: 'string' },
    publish: { type: 'boolean' },
  },
});

if (
  values.publish &&
  (positionals.length > 0 || values.workloads || values.engines || values.scale !== '1' || Number(values.runs) < 3)
)
  throw new Error('Only a whole run, at full scale and with at least three runs, can be published.');

const comparisons: Comparison[] = [];
for (const name of positionals.length > 0 ? positionals : Object.keys(PARTS)) {
  const part = PARTS[name];
  if (!part) throw new Error(`There is no part '${name}'. There are: ${Object.keys(PARTS).join(', ')}.`);
  const settings = {
    runs: Number(values.runs),
    scale: Number(values.scale),
    cores: availableParallelism(),
    workloads: values.workloads?.split(','),
    engines: values.engines?.split(','),
  };
  try {
    comparisons.push(...(await inScratch((scratch) => part({ ...settings, scratch }))));
  } catch (error) {
    // The other parts' results are still worth having.
    console.error(`The part '${name}' failed.`, error);
    process.exitCode = 1;
  }
  if (values.save) writeFileSync(values.save, JSON.stringify(comparisons));
}
console.log(report(comparisons));
if (values.publish && !process.exitCode) publish(comparisons);
