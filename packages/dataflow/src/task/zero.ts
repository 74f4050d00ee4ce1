import { copyValue } from '@millrace/serde';
import type { Combiner } from './flow.js';

export interface SeededCombiner<V, C> extends Combiner<V, C> {
  /** In place of `create`: each key's total starts as a copy of this. */
  readonly zero?: { readonly value: C } | undefined;
}

/** Called in the task, so that the closure need not travel. */
export function withZero<V, C>(combiner: SeededCombiner<V, C>): Combiner<V, C> {
  const { name, zero, merge } = combiner;
  return zero ? { name, merge, create: (value) => merge(copyValue(zero.value), value) } : combiner;
}
