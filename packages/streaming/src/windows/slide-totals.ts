import { type Chunk, operatorFailed } from '@millrace/dataflow';
import type { UpdateInput } from '../state/state-tasks.js';

/** A key's total over the window, and how many of the window's panes have the key. */
export type WindowTotal<V> = [total: V, panes: number];

export interface SlideParams<K, V> {
  readonly name: string;
  readonly reduce: (a: V, b: V) => V;
  readonly inverse: (total: V, leaving: V) => V;
  readonly filter: ((pair: [K, V]) => unknown) | undefined;
}

/**
 * Takes the panes that have left a window out of its totals, and then adds those that have entered. A key that the
 * filter rejects is forgotten only once no pane has it: sooner, and its later totals would be wrong.
 */
export async function* slideTotals<K, V>(
  { name, reduce, inverse, filter }: SlideParams<K, V>,
  { state, inputs: [leaving, entering] }: UpdateInput<K, WindowTotal<V>>,
): AsyncGenerator<Chunk<never>> {
  const emptied: number[] = [];
  const guarded = (work: () => void): void => {
    try {
      work();
    } catch (error) {
      throw operatorFailed(error, name);
    }
  };
  for await (const { keys, values } of leaving?.columns(name) ?? []) {
    guarded(() => {
      for (let at = 0; at < keys.length; at++) {
        const index = state.slot(keys[at] as K);
        const [total, panes] = state.get(index) as WindowTotal<V>;
        state.set(index, [inverse(total, values[at] as V), panes - 1]);
        if (panes === 1) emptied.push(index);
      }
    });
  }
  for await (const { keys, values } of entering?.columns(name) ?? []) {
    guarded(() => {
      for (let at = 0; at < keys.length; at++) {
        const index = state.slot(keys[at] as K);
        const before = state.get(index);
        state.set(index, before ? [reduce(before[0], values[at] as V), before[1] + 1] : [values[at] as V, 1]);
      }
    });
  }
  guarded(() => {
    for (const index of filter ? emptied : []) {
      const [total, panes] = state.get(index) as WindowTotal<V>;
      if (panes === 0 && !filter?.([state.keyAt(index), total])) state.set(index, undefined);
    }
  });
}

export function totalOf<V>([total]: WindowTotal<V>): V {
  return total;
}
