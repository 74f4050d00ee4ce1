// Says whether what was sampled stayed flat, by comparing a late stretch of the run with an early one.
import { median } from '../measure.js';

/** How far a late median may exceed the early one: by `plus`, and by a `share` of the early one on top. */
const BOUNDS = {
  heap: { unit: 'MiB', plus: 1, share: 0 },
  buffers: { unit: 'MiB', plus: 1, share: 0 },
  resident: { unit: 'MiB', plus: 0, share: 0.1 },
  handles: { unit: '', plus: 4, share: 0 },
  descriptors: { unit: '', plus: 2, share: 0 },
  threads: { unit: '', plus: 0, share: 0 },
  // Changelogs and logs pile up and are cleared in turn, so folders swing.
  files: { unit: '', plus: 4, share: 0.25 },
  size: { unit: 'KiB', plus: 64, share: 0.25 },
} as const;

export type Measure = keyof typeof BOUNDS;

export interface Sample {
  readonly at: number;
  readonly subject: string;
  readonly values: Partial<Record<Measure, number>>;
}

/** The run is cut into stretches of equal length. Those before `EARLY` are its warm-up. */
const STRETCHES = 8;
const EARLY = 2;

export interface Trend {
  readonly subject: string;
  readonly measure: Measure;
  /** The median of each stretch. */
  readonly medians: readonly number[];
  /** False too if either stretch has no sample, as when a thread was replaced. */
  readonly isFlat: boolean;
}

export function trendsOf(samples: readonly Sample[], startMs: number, endMs: number): Trend[] {
  const stretchOf = (at: number): number => Math.floor((STRETCHES * (at - startMs)) / (endMs - startMs));
  const subjects = [...new Set(samples.map(({ subject }) => subject))].sort();
  return (Object.keys(BOUNDS) as Measure[]).flatMap((measure) =>
    subjects.flatMap((subject) => {
      const own = samples.filter((sample) => sample.subject === subject && measure in sample.values);
      const medians = Array.from({ length: STRETCHES }, (_, stretch) =>
        median(own.flatMap(({ at, values }) => (stretchOf(at) === stretch ? (values[measure] ?? []) : []))),
      );
      const { plus, share } = BOUNDS[measure];
      const isFlat = Number(medians.at(-1)) <= Number(medians[EARLY]) * (1 + share) + plus;
      return own.length > 0 ? [{ subject, measure, medians, isFlat }] : [];
    }),
  );
}

export function formatTrend({ subject, measure, medians, isFlat }: Trend): string {
  const { unit } = BOUNDS[measure];
  const figures = medians.map((value) => value.toFixed(unit === 'MiB' ? 2 : 0).padStart(8)).join('');
  return `${`${measure} ${unit}`.padEnd(14)}${subject.padEnd(34)}${figures}  ${isFlat ? 'flat' : 'GROWS'}`;
}
