import type { Aggregate } from '../aggregates.js';
import { justBefore, type Stamped } from '../event-time.js';
import type { TimeWindow } from '../time-windows.js';

/** An array with one total for each aggregate, or a lone aggregate's total as it is. */
export type Totals = unknown;

type AnyAggregate = Aggregate<unknown, unknown>;

/** Their totals are mostly numbers, which an array would turn into objects, and never `undefined`, which state lacks. */
const BARE_KINDS: readonly unknown[] = ['count', 'sum', 'min', 'max'];

/** The aggregates of one `agg`, as one. */
export class Aggregation {
  private readonly names: readonly string[];
  private readonly aggregates: readonly AnyAggregate[];
  private readonly lone: AnyAggregate | undefined;

  constructor(byName: Readonly<Record<string, Aggregate<never, unknown>>>) {
    this.names = Object.keys(byName);
    this.aggregates = Object.values(byName) as AnyAggregate[];
    const [first, second] = this.aggregates;
    this.lone = !second && BARE_KINDS.includes(first?.kind) ? first : undefined;
  }

  init(): Totals {
    return this.lone ? this.lone.init() : this.aggregates.map((aggregate) => aggregate.init());
  }

  /** It may change `totals`, and return them. */
  add(totals: Totals, row: unknown, time: number): Totals {
    const { aggregates, lone } = this;
    if (lone) return lone.add(totals, row, time);
    const each = totals as unknown[];
    for (let at = 0; at < aggregates.length; at++) each[at] = (aggregates[at] as AnyAggregate).add(each[at], row, time);
    return each;
  }

  /** It may change `a`, and return it. */
  merge(a: Totals, b: Totals): Totals {
    const { aggregates, lone } = this;
    if (lone) return lone.merge(a, b);
    const each = a as unknown[];
    for (let at = 0; at < aggregates.length; at++)
      each[at] = (aggregates[at] as AnyAggregate).merge(each[at], (b as unknown[])[at]);
    return each;
  }

  /** Throws what adding the row would. */
  test(row: unknown, time: number): void {
    this.add(this.init(), row, time);
  }

  row(key: unknown, totals: Totals, window?: TimeWindow): Record<string, unknown> {
    const row: Record<string, unknown> = window ? { key, window } : { key };
    const { names, aggregates, lone } = this;
    for (let at = 0; at < names.length; at++)
      row[names[at] as string] = aggregates[at]?.result(lone ? totals : (totals as unknown[])[at]);
    return row;
  }

  windowRow(key: unknown, totals: Totals, start: number, end: number): Stamped {
    return [justBefore(end), this.row(key, totals, { start, end })];
  }
}
