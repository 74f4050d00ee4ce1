// Input that is larger than memory, and how time grows with input.
import { type Benchmark, type Row, submit } from './measure.js';

const OPERATORS = ['sortByKey', 'groupByKey'];
const MEMORY_MB = 128;
const TEXT_CHARS = 256;
/** Their text alone is four times the executor's memory. */
const RECORDS = (4 * MEMORY_MB * 2 ** 20) / TEXT_CHARS;

interface Measured {
  readonly runs: readonly { readonly ms: number; readonly cpuMs: number }[];
  readonly peakMb: number;
}

const measure = (operator: string, counts: readonly number[]): Promise<Measured> =>
  submit('growth', 'local[1]', [operator, `${MEMORY_MB}m`, TEXT_CHARS, ...counts].map(String));

export const beyondMemory: Benchmark = async () => {
  const rows: Row[] = [];
  for (const operator of OPERATORS) {
    const { runs, peakMb } = await measure(operator, [RECORDS]);
    const what = `${operator} of ${4 * MEMORY_MB} MiB on a ${MEMORY_MB} MiB executor`;
    rows.push({ measure: what, samples: runs.map(({ ms }) => ms / 1000), unit: ' s' });
    rows.push({ measure: '  Peak memory of the process, driver included', samples: [peakMb], unit: ' MiB' });
  }
  return rows;
};

/** Both sizes spill. The first run only warms up. */
export const growth: Benchmark = async () => {
  const rows: Row[] = [];
  const usual = 120_000;
  for (const operator of OPERATORS) {
    const [, before, large, after] = (await measure(operator, [usual, usual, usual * 10, usual])).runs;
    for (const [clock, name] of [
      ['ms', 'time'],
      ['cpuMs', 'processor time'],
    ] as const) {
      const samples = [before, after].map((small) => (large?.[clock] ?? Number.NaN) / (small?.[clock] ?? Number.NaN));
      rows.push({ measure: `${operator} of ten times the input, ${name}`, samples, unit: '×', target: { atMost: 12 } });
    }
  }
  return rows;
};
