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

export interface AccumulatorOptions {
  /** A stream's checkpoint keeps the total under this name, so that it goes on exactly after a restart. */
  readonly name?: string | undefined;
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
  /** Whether the value has changed since it was stored. */
  unsaved = true;

  constructor(id: number, initial: T, merge: Merge<T>) {
    this.ref = { kind: 'accumulator', id, merge: serializeClosure(merge).bytes };
    this.#merge = merge;
    this.value = initial;
  }

  add(amount: T): void {
    this.value = this.#merge(this.value, amount);
    this.unsaved = true;
  }
}

type StoredTotals = Pick<ReadonlyMap<string, unknown>, 'has' | 'get'>;

/** A context's named accumulators. One checkpoint at a time keeps them. */
export class NamedAccumulators {
  readonly #byName = new Map<string, Pick<DriverAccumulator<unknown>, 'value' | 'unsaved'>>();
  #stored: StoredTotals | undefined;

  get size(): number {
    return this.#byName.size;
  }

  add<T>(name: string, accumulator: DriverAccumulator<T>): void {
    if (typeof name !== 'string' || name === '')
      throw new MillraceError('BAD_NAME', "An accumulator's name must be text, and not empty.");
    if (this.#byName.has(name)) {
      throw new MillraceError('BAD_NAME', `This context already has an accumulator named '${name}'.`, {
        hint: 'Make it once, outside foreachRDD, and use it in every batch.',
      });
    }
    this.#byName.set(name, accumulator);
    if (this.#stored?.has(name)) accumulator.value = this.#stored.get(name) as T;
  }

  /** Restores the accumulators that exist, and those that are made later. False if another checkpoint is attached. */
  attach(stored: StoredTotals): boolean {
    if (this.#stored) return false;
    this.#stored = stored;
    for (const [name, accumulator] of this.#byName) {
      accumulator.unsaved = !stored.has(name);
      if (stored.has(name)) accumulator.value = stored.get(name);
    }
    return true;
  }

  detach(): void {
    this.#stored = undefined;
  }

  *takeChanges(): Generator<[name: string, value: unknown]> {
    for (const [name, accumulator] of this.#byName) {
      if (accumulator.unsaved) yield [name, accumulator.value];
      accumulator.unsaved = false;
    }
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
