/** The share of the interval that a batch should fill. The rest absorbs noise, and makes up for lateness. */
const TARGET_SHARE = 0.8;
const TARGET_SHARE_WHEN_LATE = 0.5;
/** Caution after one fast batch. */
const MAX_GROWTH = 16;
/** The estimate of the fixed cost fades, so that one that came from a hiccup does not last. */
const FIXED_COST_DECAY = 0.98;
/** Sizes that differ by this factor tell the fixed cost from that of the records. */
const CLEARLY_LARGER = 1.25;
const OVERSHOOTS_BEFORE_PROBE = 10;
const RECENT_BATCHES = 32;
/** Over the typical fixed cost. Noise can make that seem the whole of a batch, so a wider margin would feed on itself. */
const TYPICAL_MARGIN = 1.25;

export interface Timing {
  readonly records: number;
  readonly processingMs: number;
  /** How long after its time the batch started. */
  readonly lateMs: number;
}

const median = (values: number[]): number => values.sort((a, b) => a - b)[values.length >> 1] ?? 0;

/** Two batches of clearly different sizes give a line, and its height at no records is the fixed cost. */
function fixedCostBetween(small: Omit<Timing, 'lateMs'>, large: Omit<Timing, 'lateMs'>): number | undefined {
  if (large.records <= CLEARLY_LARGER * small.records) return undefined;
  const msPerRecord = Math.max(0, large.processingMs - small.processingMs) / (large.records - small.records);
  return Math.max(0, Math.min(small.processingMs, large.processingMs) - small.records * msPerRecord);
}

/** The same from the typical small and the typical large batch, for times so uneven that no two say much. */
function typicalFixedCost(timings: readonly Timing[]): number {
  const bySize = timings.toSorted((a, b) => a.records - b.records);
  const typical = (half: readonly Timing[]) => ({
    records: median(half.map(({ records }) => records)),
    processingMs: median(half.map(({ processingMs }) => processingMs)),
  });
  const middle = RECENT_BATCHES / 2;
  return timings.length < RECENT_BATCHES
    ? 0
    : (fixedCostBetween(typical(bySize.slice(0, middle)), typical(bySize.slice(middle))) ?? 0);
}

/**
 * Backpressure: how many records the next batch may take. It grows while batches are quick, and shrinks only when one
 * is too slow, so a quiet spell does not throttle the burst that follows it.
 */
export class Budget {
  records: number;
  readonly #intervalMs: number;
  readonly #minRecords: number;
  /** The last batch whose size was clearly new. Small steps add up against it, where they would hide from each other. */
  #anchor: Timing | undefined;
  /** What a batch costs whatever its size. Shrinking cannot beat it, and would only starve the stream. */
  #fixedMs = 0;
  readonly #recent: Timing[] = [];
  #previousFitted = false;
  #slowOvershoots = 0;

  constructor(intervalMs: number, initialRate: number, minRate: number) {
    this.#intervalMs = intervalMs;
    this.#minRecords = Math.ceil((minRate * intervalMs) / 1000);
    this.records = Math.ceil((initialRate * intervalMs) / 1000);
  }

  observe(timing: Timing): void {
    this.#estimateFixedCost(timing);
    if (this.#recent.push(timing) > RECENT_BATCHES) this.#recent.shift();
    if (timing.records === 0) return;
    const share = timing.lateMs > this.#intervalMs ? TARGET_SHARE_WHEN_LATE : TARGET_SHARE;
    const targetMs = Math.max(
      share * this.#intervalMs,
      2 * this.#fixedMs,
      TYPICAL_MARGIN * typicalFixedCost(this.#recent),
    );
    // A source that cannot give fewer records hides the fixed cost, and only a larger batch can show it.
    this.#slowOvershoots =
      timing.records > this.records && timing.processingMs > targetMs ? this.#slowOvershoots + 1 : 0;
    if (this.#slowOvershoots === OVERSHOOTS_BEFORE_PROBE) {
      this.#slowOvershoots = 0;
      this.records = Math.ceil(CLEARLY_LARGER ** 2 * timing.records) + 1;
      return;
    }
    // One slow batch among quick ones is more likely a recovery or a pause than dearer records.
    const floor = this.#previousFitted ? Math.ceil(timing.records / 2) : 0;
    this.#previousFitted = timing.processingMs <= Math.max(targetMs, this.#intervalMs);
    const fitting = timing.records * Math.min(MAX_GROWTH, targetMs / Math.max(1, timing.processingMs));
    this.records = Math.max(
      this.#minRecords,
      floor,
      timing.processingMs > targetMs ? Math.floor(fitting) : Math.max(this.records, Math.ceil(fitting)),
    );
  }

  #estimateFixedCost(timing: Timing): void {
    this.#anchor ??= timing;
    this.#fixedMs *= FIXED_COST_DECAY;
    const [small, large] = this.#anchor.records < timing.records ? [this.#anchor, timing] : [timing, this.#anchor];
    const fixedMs = fixedCostBetween(small, large);
    if (fixedMs !== undefined) {
      this.#fixedMs = fixedMs;
      this.#anchor = timing;
    } else if (timing.records <= this.#minRecords) {
      // No smaller batch can be tried, so none of this time can be saved.
      this.#fixedMs = timing.processingMs;
    }
    this.#fixedMs = Math.min(this.#fixedMs, timing.processingMs);
  }
}
