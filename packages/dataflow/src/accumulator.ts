import { MillraceError, TRAVELS_AS_HANDLE } from '@millrace/common';
import { serializeClosure } from '@millrace/serde';

/**
 * A total that tasks add to and the driver reads. Each task counts once, however often it is retried.
 *
 * @example
 * const blank = context.accumulator(0);
 * await lines.foreach((line) => { if (line === '') blank.add(1); });
 * console.log(blank.value);
 */
export interface Accumulator<T> {
  /** Readable on the driver only. */
  readonly value: T;
  add(amount: T): void;
}

/** How a task makes its stand-in for an accumulator. */
export interface AccumulatorRef {
  readonly kind: 'accumulator';
  readonly id: number;
  /** A serialized closure. */
  readonly merge: Uint8Array;
}

export type Merge<T> = (total: T, amount: T) => T;

export function addNumbers(total: number, amount: number): number {
  return total + amount;
}

export class DriverAccumulator<T> implements Accumulator<T> {
  readonly [TRAVELS_AS_HANDLE] = true;
  readonly ref: AccumulatorRef;
  readonly #merge: Merge<T>;
  value: T;

  constructor(id: number, initial: T, merge: Merge<T>) {
    this.ref = { kind: 'accumulator', id, merge: serializeClosure(merge).bytes };
    this.#merge = merge;
    this.value = initial;
  }

  add(amount: T): void {
    this.value = this.#merge(this.value, amount);
  }
}

/** Gathers what one task adds. It starts from the first amount, so the initial value is counted only on the driver. */
export class TaskAccumulator<T> implements Accumulator<T> {
  readonly id: number;
  readonly #merge: Merge<T>;
  added: { total: T } | undefined;

  constructor(id: number, merge: Merge<T>) {
    this.id = id;
    this.#merge = merge;
  }

  get value(): T {
    throw new MillraceError('DRIVER_ONLY', "An accumulator's value can be read only on the driver, not inside a task.");
  }

  add(amount: T): void {
    if (this.added) this.added.total = this.#merge(this.added.total, amount);
    else this.added = { total: amount };
  }
}
