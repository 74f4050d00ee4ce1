// Judges the output from the published files and the sender's tally alone.
import { WINDOWS_PER_RECORD } from './jobs.js';
import { OUTPUT, type OutputName } from './setup.js';
import { disk } from './world/disk.js';
import { world } from './world/world.js';

type Row = { readonly key: string } & Readonly<Record<'seq' | 'rank' | 'count' | 'sum', number>>;

const triangle = (n: number): number => (n * (n + 1)) / 2;
const total = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);
const repeats = (numbers: readonly number[]): boolean => new Set(numbers).size < numbers.length;

/** Each is given one key's rows in the order of their batches, and how many records the key has. */
type Judge = (rows: readonly Row[], n: number) => 'whole' | 'short' | 'wrong';

const runningTotals: Judge = (rows, n) => {
  const { count = 0, sum = 0 } = rows.at(-1) ?? {};
  if (count > n || rows.some((row, at) => row.count <= (rows[at - 1]?.count ?? 0))) return 'wrong';
  if (count < n) return 'short';
  return sum === triangle(n) ? 'whole' : 'wrong';
};

const eachOnce: Judge = (rows, n) => {
  if (repeats(rows.map(({ seq }) => seq)) || rows.some(({ seq }) => seq > n)) return 'wrong';
  return rows.length < n ? 'short' : 'whole';
};

function addsUp(rows: readonly Row[], n: number, times: number): ReturnType<Judge> {
  const counted = total(rows.map(({ count }) => count)) / times;
  if (counted !== n) return counted < n ? 'short' : 'wrong';
  return total(rows.map(({ sum }) => sum)) === times * triangle(n) ? 'whole' : 'wrong';
}

const JUDGES: Record<OutputName, Judge> = {
  ranks: (rows, n) => (rows.some(({ rank }, at) => rank !== at + 1) && rows.length >= n ? 'wrong' : eachOnce(rows, n)),
  sorted: eachOnce,
  pairs: eachOnce,
  totals: runningTotals,
  updates: runningTotals,
  windows: (rows, n) => addsUp(rows, n, WINDOWS_PER_RECORD),
  closed: (rows, n) => (repeats(rows.map(({ seq: start }) => start)) ? 'wrong' : addsUp(rows, n, 1)),
};

function rowsOf<T = Row>(name: OutputName | 'letters'): T[] {
  const files = disk.names(`${OUTPUT}/${name}`).filter((file) => !/^[._]/.test(file));
  const text = files.map((file) => Buffer.from(disk.file(`${OUTPUT}/${name}/${file}`).bytes)).join('');
  return text.split('\n').flatMap((line) => (line === '' ? [] : [JSON.parse(line)]));
}

/** Says what the output still lacks. Anything repeated or wrong ends the run. */
export function outputLack(outputs: readonly OutputName[], sent: ReadonlyMap<string, number>): string | undefined {
  let lack: string | undefined;
  for (const name of outputs) {
    const letters = rowsOf<{ record: Row }>('letters').map(({ record }) => record);
    const all = [...rowsOf(name), ...letters];
    for (const [key, n] of sent) {
      const rows = all.filter((row) => row.key === key);
      const verdict = JUDGES[name](rows, n);
      if (verdict === 'whole') continue;
      lack = `${name} has, for the ${n} records of '${key}': ${rows.map(({ key, ...row }) => Object.values(row)).join(' ')}`;
      if (verdict === 'wrong') world.violate('results are right', lack);
    }
  }
  return lack;
}
