// `npm run bench [-- NAME...]`. Each figure is a median, with the range of its samples.
import { cpus } from 'node:os';
import { firstResult, smallBatch, wordCount } from './engine.js';
import { beyondMemory, growth } from './growth.js';
import { type Benchmark, formatRow, inScratch } from './measure.js';
import { overload } from './overload.js';
import { closedWindows, stateSize } from './state.js';

const BENCHMARKS: Record<string, Benchmark> = {
  'word-count': wordCount,
  'small-batch': smallBatch,
  'first-result': firstResult,
  'beyond-memory': beyondMemory,
  growth,
  'state-size': stateSize,
  'closed-windows': closedWindows,
};

/** These take minutes, and run only when they are named. */
const LONG_BENCHMARKS: Record<string, Benchmark> = { overload };
const ALL = { ...BENCHMARKS, ...LONG_BENCHMARKS };

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(BENCHMARKS);
console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}`);
for (const name of names) {
  const benchmark = ALL[name];
  if (!benchmark) throw new Error(`There is no benchmark '${name}'. There are: ${Object.keys(ALL).join(', ')}.`);
  for (const row of await inScratch(benchmark)) console.log(formatRow(row));
}
