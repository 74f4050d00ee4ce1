// `npm run bench:peers [-- PART... --runs N --workloads A,B --engines A,B --scale X]`
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { inScratch } from '../measure.js';
import type { Comparison, Part } from './comparison.js';
import { growth } from './growth/index.js';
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
  },
});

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
  comparisons.push(...(await inScratch((scratch) => part({ ...settings, scratch }))));
}
console.log(JSON.stringify(comparisons));
