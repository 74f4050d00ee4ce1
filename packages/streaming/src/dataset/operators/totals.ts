import type { Aggregate } from '../aggregates.js';
import { justBefore, type Stamped } from '../event-time.js';
import type { TimeWindow } from '../time-windows.js';

/** One total for each aggregate. */
export type Totals = unknown[];

/** The aggregates of one `agg`, as one. */
export class Aggregation {
  private readonly names: readonly string[];
  private readonly aggregates: readonly Aggregate<unknown, unknown>[];

  constructor(byName: Readonly<Record<string, Aggregate<never, unknown>>>) {
    this.names = Object.keys(byName);
    this.aggregates = Object.values(byName) as Aggregate<unknown, unknown>[];
  }

  init(): Totals {
    return this.aggregates.map((aggregate) => aggregate.init());
  }

  add(totals: Totals, row: unknown, time: number): Totals {
    const { aggregates } = this;
    for (let at = 0; at < aggregates.length; at++)
      totals[at] = (aggregates[at] as Aggregate<unknown, unknown>).add(totals[at], row, time);
    return totals;
  }

  /** Changes `a`. */
  merge(a: Totals, b: Totals): Totals {
    const { aggregates } = this;
    for (let at = 0; at < aggregates.length; at++)
      a[at] = (aggregates[at] as Aggregate<unknown, unknown>).merge(a[at], b[at]);
    return a;
  }

  /** Throws what adding the row would. */
  test(row: unknown, time: number): void {
    this.add(this.init(), row, time);
  }

  row(key: unknown, totals: Totals, window?: TimeWindow): Record<string, unknown> {
    const row: Record<string, unknown> = window ? { key, window } : { key };
    for (const [at, name] of this.names.entries()) row[name] = this.aggregates[at]?.result(totals[at]);
    return row;
  }

  windowRow(key: unknown, totals: Totals, start: number, end: number): Stamped {
    return [justBefore(end), this.row(key, totals, { start, end })];
  }
}
