// The built-in aggregates are classes, since an instance travels as its fields and a reference.
import { inspect } from 'node:util';
import { MillraceError } from '@millrace/common';
import { checkInteger, checkSynchronous } from '@millrace/dataflow';
import { compareKeys, detachKey, hashKey, keysEqual } from '@millrace/serde';

/**
 * Folds rows into a result. Totals are built for each partition, shuffled, merged and kept in the checkpoint, so a
 * total must be a record, and `merge` associative.
 *
 * @example
 * const longest: Aggregate<string, number, number> = {
 *   init: () => 0,
 *   add: (total, word) => Math.max(total, word.length),
 *   merge: (a, b) => Math.max(a, b),
 *   result: (total) => total,
 * };
 */
export interface Aggregate<in T, out Result, Total = unknown> {
  /** A checkpoint refuses to give one kind's totals to another. */
  readonly kind?: string;
  init(): Total;
  /** It may change `total`, and return it. `time` is the row's event time, or 0 if it has none. */
  add(total: Total, row: T, time: number): Total;
  /** It may change `a`, and return it. It must neither change `b` nor keep a part of it that may change. */
  merge(a: Total, b: Total): Total;
  result(total: Total): Result;
}

type Missing = null | undefined;
type Pick<T, V> = (row: T) => V;
/** `null` when every value is missing. */
type OrNull<V, Result> = Result | (V extends Missing ? null : never);

abstract class Picking<T, V> {
  readonly kind: string;
  protected readonly pick: Pick<T, V>;

  constructor(kind: string, pick: Pick<T, V>) {
    this.kind = kind;
    this.pick = checkSynchronous(pick, kind);
  }

  /** Text would be joined, and a NaN would spoil the total for good. */
  protected numberOf(row: T): number | Missing {
    const value = this.pick(row);
    if (value === null || value === undefined || (typeof value === 'number' && !Number.isNaN(value)))
      return value as number | Missing;
    throw new MillraceError(
      'BAD_RECORD',
      `${this.kind} needs a number, not ${inspect(value, { depth: 0, maxStringLength: 60 })}.`,
    );
  }
}

export class Count implements Aggregate<unknown, number, number> {
  readonly kind = 'count';
  init(): number {
    return 0;
  }
  add(total: number): number {
    return total + 1;
  }
  merge(a: number, b: number): number {
    return a + b;
  }
  result(total: number): number {
    return total;
  }
}

export class Sum<T> extends Picking<T, number | Missing> implements Aggregate<T, number, number> {
  init(): number {
    return 0;
  }
  add(total: number, row: T): number {
    return total + (this.numberOf(row) ?? 0);
  }
  merge(a: number, b: number): number {
    return a + b;
  }
  result(total: number): number {
    return total;
  }
}

type Mean = [sum: number, count: number];

export class Average<T> extends Picking<T, number | Missing> implements Aggregate<T, number | null, Mean> {
  init(): Mean {
    return [0, 0];
  }
  add(total: Mean, row: T): Mean {
    const value = this.numberOf(row);
    return value === null || value === undefined ? total : this.merge(total, [value, 1]);
  }
  merge(a: Mean, b: Mean): Mean {
    a[0] += b[0];
    a[1] += b[1];
    return a;
  }
  result([sum, count]: Mean): number | null {
    return count === 0 ? null : sum / count;
  }
}

export class Extreme<T, V> extends Picking<T, V> implements Aggregate<T, V | null, V | null> {
  init(): V | null {
    return null;
  }
  add(total: V | null, row: T): V | null {
    return this.merge(total, this.pick(row) ?? null);
  }
  merge(a: V | null, b: V | null): V | null {
    if (b === null) return a;
    const wins = a === null || (this.kind === 'min' ? compareKeys(b, a) < 0 : compareKeys(b, a) > 0);
    // As with any key, the function may fill the same array for the next row.
    return wins ? detachKey(b) : a;
  }
  result(total: V | null): V | null {
    return total;
  }
}

type Timed<V> = readonly [time: number, value: V] | null;

export class Edge<T, V> extends Picking<T, V> implements Aggregate<T, V, Timed<V>> {
  init(): Timed<V> {
    return null;
  }
  add(total: Timed<V>, row: T, time: number): Timed<V> {
    return this.yields(total, time) ? [time, this.pick(row)] : total;
  }
  merge(a: Timed<V>, b: Timed<V>): Timed<V> {
    return b && this.yields(a, b[0]) ? b : a;
  }
  result(total: Timed<V>): V {
    return total?.[1] as V;
  }
  private yields(total: Timed<V>, time: number): boolean {
    return !total || (this.kind === 'first' ? time < total[0] : time >= total[0]);
  }
}

/** Primitives, and by hash the values that a `Set` would tell apart by identity. */
type Seen = [primitives: Set<unknown>, objects: Map<number, unknown[]>];

export class CountDistinct<T> extends Picking<T, unknown> implements Aggregate<T, number, Seen> {
  init(): Seen {
    return [new Set(), new Map()];
  }
  add(seen: Seen, row: T): Seen {
    const value = this.pick(row);
    if (value !== null && value !== undefined) this.note(seen, value);
    return seen;
  }
  merge(seen: Seen, [primitives, objects]: Seen): Seen {
    for (const value of primitives) this.note(seen, value);
    for (const values of objects.values()) for (const value of values) this.note(seen, value);
    return seen;
  }
  result([primitives, objects]: Seen): number {
    return [...objects.values()].reduce((count, values) => count + values.length, primitives.size);
  }
  private note([primitives, objects]: Seen, value: unknown): void {
    if (typeof value !== 'object') {
      if (!primitives.has(value)) primitives.add(detachKey(value));
      return;
    }
    const hash = hashKey(value);
    const alike = objects.get(hash) ?? [];
    if (!alike.some((other) => keysEqual(other, value))) objects.set(hash, [...alike, detachKey(value)]);
  }
}

type Ranked<T> = readonly [score: number, time: number, row: T];

export class TopK<T> extends Picking<T, number | Missing> implements Aggregate<T, T[], Ranked<T>[]> {
  private readonly k: number;

  constructor(k: number, score: Pick<T, number | Missing>) {
    super(`topK(${k})`, score);
    this.k = k;
  }
  init(): Ranked<T>[] {
    return [];
  }
  add(top: Ranked<T>[], row: T, time: number): Ranked<T>[] {
    const score = this.numberOf(row);
    if (score !== null && score !== undefined) this.insert(top, [score, time, row]);
    return top;
  }
  merge(top: Ranked<T>[], other: Ranked<T>[]): Ranked<T>[] {
    for (const entry of other) this.insert(top, entry);
    return top;
  }
  result(top: Ranked<T>[]): T[] {
    return top.map(([, , row]) => row);
  }
  private insert(top: Ranked<T>[], entry: Ranked<T>): void {
    const at = top.findLastIndex(([score, time]) => score > entry[0] || (score === entry[0] && time <= entry[1])) + 1;
    if (at >= this.k) return;
    top.splice(at, 0, entry);
    if (top.length > this.k) top.pop();
  }
}

/**
 * The number of rows.
 *
 * @example byPage.agg({ views: count() })
 */
export function count(): Aggregate<unknown, number> {
  return new Count();
}

/**
 * Like `avg`, `min`, `max` and `countDistinct`, it passes over `null` and `undefined`.
 *
 * @example byPage.agg({ bytes: sum((click) => click.bytes) })
 */
export function sum<T>(pick: (row: T) => number | Missing): Aggregate<T, number> {
  return new Sum('sum', pick);
}

/** @example byPage.agg({ meanMs: avg((click) => click.ms) }) */
export function avg<T, V extends number | Missing>(pick: (row: T) => V): Aggregate<T, OrNull<V, number>> {
  return new Average('avg', pick) as Aggregate<T, OrNull<V, number>>;
}

/**
 * Of numbers, text, dates or any other keys.
 *
 * @example byPage.agg({ fastestMs: min((click) => click.ms) })
 */
export function min<T, V>(pick: (row: T) => V): Aggregate<T, OrNull<V, NonNullable<V>>> {
  return new Extreme('min', pick) as Aggregate<T, OrNull<V, NonNullable<V>>>;
}

/** @example byPage.agg({ slowestMs: max((click) => click.ms) }) */
export function max<T, V>(pick: (row: T) => V): Aggregate<T, OrNull<V, NonNullable<V>>> {
  return new Extreme('max', pick) as Aggregate<T, OrNull<V, NonNullable<V>>>;
}

/**
 * The value of the row with the earliest event time. Among equal times, or with none, of the first to arrive.
 *
 * @example byUser.agg({ entry: first((click) => click.page) })
 */
export function first<T, V>(pick: (row: T) => V): Aggregate<T, V> {
  return new Edge('first', pick);
}

/**
 * The value of the row with the latest event time. Among equal times, or with none, of the last to arrive.
 *
 * @example byUser.agg({ exit: last((click) => click.page) })
 */
export function last<T, V>(pick: (row: T) => V): Aggregate<T, V> {
  return new Edge('last', pick);
}

/**
 * Exact, so it keeps every distinct value. Values compare as keys do.
 *
 * @example byPage.agg({ visitors: countDistinct((click) => click.user) })
 */
export function countDistinct<T>(pick: (row: T) => unknown): Aggregate<T, number> {
  return new CountDistinct('countDistinct', pick);
}

/**
 * The `k` rows with the highest scores, highest first. Of equal scores, the earlier row ranks higher.
 *
 * @example byPage.agg({ slowest: topK(3, (click) => click.ms) })
 */
export function topK<T>(k: number, score: (row: T) => number | Missing): Aggregate<T, T[]> {
  return new TopK(checkInteger(k, 'topK: k', 1), score);
}
