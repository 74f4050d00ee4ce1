// What a batch costs as state grows, and whether closed windows leave anything behind.
import { type Benchmark, median, type Row, submit } from './measure.js';

const [FEW_KEYS, MANY_KEYS, UPDATES] = [20_000, 2_000_000, 1000];
const WINDOWS = 10_000;

const mean = (samples: readonly number[]): number => samples.reduce((a, b) => a + b) / samples.length;
const show = (count: number): string => count.toLocaleString('en-US');

export const stateSize: Benchmark = async (scratch) => {
  const args = [scratch, UPDATES, FEW_KEYS, MANY_KEYS].map(String);
  const [few = [], many = []] = await submit<number[][]>('state-size', 'local[2]', args);
  return [
    { measure: `A batch of ${show(UPDATES)} updates, over ${show(FEW_KEYS)} keys`, samples: few, unit: ' ms' },
    { measure: `  over ${show(MANY_KEYS)} keys`, samples: many, unit: ' ms' },
    { measure: '  Ratio of the medians', samples: [median(many) / median(few)], unit: '×', target: { atMost: 2 } },
    { measure: '  Ratio of the means, which snapshots count in', samples: [mean(many) / mean(few)], unit: '×' },
  ];
};

export type Footprint = Record<'rows' | 'checkpointKb' | 'driverHeapMb' | 'taskHeapMb', number>;

/** Files and garbage come and go in cycles, so it compares peaks: the last quarter's with the second quarter's. */
export const closedWindows: Benchmark = async (scratch) => {
  const footprints = await submit<Footprint[]>('closed-windows', 'local[1]', [scratch, String(WINDOWS)]);
  const quarter = Math.floor(footprints.length / 4);
  const measures = [
    ['rows', `Rows of state, over ${show(WINDOWS)} closed windows`, ''],
    ['checkpointKb', 'Size of the checkpoint', ' KiB'],
    ['driverHeapMb', "The driver's live heap", ' MiB'],
    ['taskHeapMb', "The task thread's live heap", ' MiB'],
  ] as const;
  return measures.flatMap(([field, measure, unit]): Row[] => {
    const samples = footprints.map((footprint) => footprint[field]);
    const growth = Math.max(...samples.slice(-quarter)) / Math.max(...samples.slice(quarter, 2 * quarter));
    return [
      { measure, samples, unit },
      { measure: '  Late peak over early peak', samples: [growth], unit: '×', target: { atMost: 1.1 } },
    ];
  });
};
