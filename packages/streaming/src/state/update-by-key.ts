import { type Chunk, type Flow, operatorFailed } from '@millrace/dataflow';
import type { KeyedState } from './keyed-state.js';
import type { UpdateInput } from './state-tasks.js';

/** Gives a key's next state from its values in this batch, which may be none. `undefined` deletes the key. */
export type UpdateFunction<K, V, S> = (values: V[], state: S | undefined, key: K, time: number) => S | undefined;

/** Fills new state from an operator's `initialState`. */
export async function loadInitial<K, S>(
  state: KeyedState<K, S>,
  initial: Flow<readonly [K, unknown]> | undefined,
): Promise<void> {
  for await (const { keys, values } of initial?.columns('initialState') ?? []) {
    for (const [at, key] of keys.entries()) state.set(state.slot(key), values[at] as S);
  }
}

// biome-ignore lint/correctness/useYield: the operator's output is its whole state, which is read apart from the update.
export async function* updateByKey<K, V, S>(
  { fn, time }: { readonly fn: UpdateFunction<K, V, S>; readonly time: number },
  { state, inputs: [input, initial] }: UpdateInput<K, S>,
): AsyncGenerator<Chunk<never>> {
  await loadInitial(state, initial);
  const arrived = new Map<number, V[]>();
  for await (const { keys, values } of input?.columns('updateStateByKey') ?? []) {
    for (let at = 0; at < keys.length; at++) {
      const index = state.slot(keys[at] as K);
      const list = arrived.get(index);
      if (list) list.push(values[at] as V);
      else arrived.set(index, [values[at] as V]);
    }
  }
  try {
    for (let index = 0; index < state.size; index++) {
      const before = state.get(index);
      const after = fn(arrived.get(index) ?? [], before, state.keyAt(index), time);
      // An object may have been changed in place, so only an equal primitive proves that nothing happened.
      if (!Object.is(before, after) || (typeof after === 'object' && after !== null)) state.set(index, after);
    }
  } catch (error) {
    throw operatorFailed(error, 'updateStateByKey');
  }
}
