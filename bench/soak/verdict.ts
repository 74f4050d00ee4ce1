// Says whether what was sampled stayed flat, by comparing a late stretch of the run with an early one.
import { HISTORY_LIMITS } from '../../packages/dashboard/src/api.js';
import { quantile } from '../measure.js';

const [MEDIAN, PEAK] = [0.5, 1];

/** How far a late level may exceed the early one: by a `share` of the early one, and by `plus` on top. */
const BOUNDS = {
  heap: { unit: 'MiB', level: MEDIAN, plus: 1, share: 0 },
  buffers: { unit: 'MiB', level: MEDIAN, plus: 1, share: 0 },
  resident: { unit: 'MiB', level: MEDIAN, plus: 0, share: 0.1 },
  handles: { unit: '', level: MEDIAN, plus: 4, share: 0 },
  descriptors: { unit: '', level: MEDIAN, plus: 2, share: 0 },
  threads: { unit: '', level: MEDIAN, plus: 0, share: 0 },
  // Changelogs and logs pile up and are cleared in turn. Their peaks are steady, where medians follow the machine's load.
  files: { unit: '', level: PEAK, plus: 4, share: 0.25 },
  size: { unit: 'KiB', level: PEAK, plus: 64, share: 0.25 },
} as const;

/**
 * The master's charts gain a point a second for each of the job's two streams, until they are full. Its heap may grow
 * by that much until then, and is held to a far tighter bound afterwards.
 */
const CHARTS = { fullAfterMs: HISTORY_LIMITS.samples * 1000, mibPerMs: (2 * 640) / 1000 / 2 ** 20, plusWhenFull: 0.15 };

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
  /** One for each stretch. */
  readonly levels: readonly number[];
  /** False too if either stretch has no sample, as when a thread was replaced. */
  readonly isFlat: boolean;
}

function isFlat({ subject, measure, levels }: Omit<Trend, 'isFlat'>, stretchMs: number): boolean {
  const { plus, share } = BOUNDS[measure];
  const growthSince = (stretch: number): number => Number(levels.at(-1)) - Number(levels[stretch]) * (1 + share);
  if (subject !== 'master' || measure !== 'heap') return growthSince(EARLY) <= plus;
  const chartsAt = (stretch: number): number =>
    Math.min(CHARTS.fullAfterMs, (stretch + 0.5) * stretchMs) * CHARTS.mibPerMs;
  const firstFull = Math.ceil(CHARTS.fullAfterMs / stretchMs);
  const hasStopped = firstFull >= STRETCHES - 1 || growthSince(firstFull) <= CHARTS.plusWhenFull;
  return hasStopped && growthSince(EARLY) <= plus + chartsAt(STRETCHES - 1) - chartsAt(EARLY);
}

export function trendsOf(samples: readonly Sample[], startMs: number, endMs: number): Trend[] {
  const stretchMs = (endMs - startMs) / STRETCHES;
  const subjects = [...new Set(samples.map(({ subject }) => subject))].sort();
  return (Object.keys(BOUNDS) as Measure[]).flatMap((measure) =>
    subjects.flatMap((subject) => {
      const own = samples.filter((sample) => sample.subject === subject && measure in sample.values);
      const levels = Array.from({ length: STRETCHES }, (_, stretch) => {
        const within = own.filter(({ at }) => Math.floor((at - startMs) / stretchMs) === stretch);
        return quantile(
          within.flatMap(({ values }) => values[measure] ?? []),
          BOUNDS[measure].level,
        );
      });
      const trend = { subject, measure, levels };
      return own.length > 0 ? [{ ...trend, isFlat: isFlat(trend, stretchMs) }] : [];
    }),
  );
}

export function formatTrend({ subject, measure, levels, isFlat }: Trend): string {
  const { unit } = BOUNDS[measure];
  const figures = levels.map((value) => value.toFixed(unit === 'MiB' ? 2 : 0).padStart(8)).join('');
  return `${`${measure} ${unit}`.padEnd(14)}${subject.padEnd(34)}${figures}  ${isFlat ? 'flat' : 'GROWS'}`;
}
