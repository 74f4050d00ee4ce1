import { MillraceError } from '@millrace/common';
import { CHUNK_RECORDS, type Chunk, operatorFailed } from '@millrace/dataflow';
import { type KeyedState, NO_DEADLINE } from './keyed-state.js';
import type { UpdateInput } from './state-tasks.js';
import { loadInitial } from './update-by-key.js';

/** One key's state, during one call of a `mapWithState` function. */
export interface State<S> {
  exists(): boolean;
  /** Throws if there is none. */
  get(): S;
  getOption(): S | undefined;
  update(next: S): void;
  remove(): void;
  /** True in the one call, without a value, that a key gets when it has timed out. It is removed afterwards. */
  isTimingOut(): boolean;
}

/** Called for each record, and with no value for a key that times out. A result of `undefined` emits nothing. */
export type MappingFunction<K, V, S, Out> = (
  key: K,
  value: V | undefined,
  state: State<S>,
  time: number,
) => Out | undefined;

const misuse = (message: string): MillraceError => new MillraceError('BAD_STATE_USE', message);

/** One object serves every call of a task. */
class StateCursor<S> implements State<S> {
  readonly #state: KeyedState<unknown, S>;
  #index = 0;
  #phase: 'live' | 'removed' | 'timingOut' = 'live';

  constructor(state: KeyedState<unknown, S>) {
    this.#state = state;
  }

  moveTo(index: number, phase: 'live' | 'timingOut'): this {
    this.#index = index;
    this.#phase = phase;
    return this;
  }

  exists(): boolean {
    return this.#state.get(this.#index) !== undefined;
  }

  get(): S {
    const value = this.getOption();
    if (value === undefined) throw misuse('This key has no state. Ask exists() first, or use getOption().');
    return value;
  }

  getOption(): S | undefined {
    const value = this.#state.get(this.#index);
    // The caller may change it in place without an update, and the files must still agree with memory.
    if (typeof value === 'object') this.#state.touch(this.#index);
    return value;
  }

  update(next: S): void {
    this.#checkLive('updated');
    if (next === undefined) throw misuse('State cannot be undefined. Call remove() to delete it.');
    this.#state.set(this.#index, next);
  }

  remove(): void {
    this.#checkLive('removed');
    this.#phase = 'removed';
    this.#state.set(this.#index, undefined);
  }

  isTimingOut(): boolean {
    return this.#phase === 'timingOut';
  }

  #checkLive(verb: string): void {
    if (this.#phase === 'live') return;
    throw misuse(
      `State cannot be ${verb} ${this.#phase === 'removed' ? 'after it was removed' : 'while it is timing out'}.`,
    );
  }
}

export interface MappingParams<K, V, S, Out> {
  readonly fn: MappingFunction<K, V, S, Out>;
  readonly time: number;
  readonly timeoutMs: number | undefined;
}

/** Live states in which every key is known to have the time of its last record. */
const timed = new WeakSet<object>();

/** The timeout of a key that was stored without one, or that came from `initialState`, runs from this batch. */
function startTimeouts(state: KeyedState<unknown, unknown>, time: number): void {
  for (let index = 0; index < state.size; index++) {
    if (state.deadlineAt(index) === NO_DEADLINE) state.setDeadline(index, time);
  }
  timed.add(state);
}

export async function* mapWithState<K, V, S, Out>(
  { fn, time, timeoutMs }: MappingParams<K, V, S, Out>,
  { state, inputs: [input, initial] }: UpdateInput<K, S>,
): AsyncGenerator<Chunk<Out>> {
  const cursor = new StateCursor<S>(state);
  // What is stored is the time of a key's last record, so that a changed timeout applies to the keys that exist.
  const noteActivity = (index: number): void => state.setDeadline(index, timeoutMs === undefined ? NO_DEADLINE : time);
  const mapAll = (count: number, mapOne: (at: number) => Out | undefined): Chunk<Out> => {
    const records: Out[] = [];
    try {
      for (let at = 0; at < count; at++) {
        const record = mapOne(at);
        if (record !== undefined) records.push(record);
      }
    } catch (error) {
      throw operatorFailed(error, 'mapWithState');
    }
    return { records };
  };

  await loadInitial(state, initial);
  if (timeoutMs !== undefined && (initial || !timed.has(state))) startTimeouts(state, time);
  for await (const { keys, values } of input?.columns('mapWithState') ?? []) {
    yield mapAll(keys.length, (at) => {
      const index = state.slot(keys[at] as K);
      noteActivity(index);
      return fn(keys[at] as K, values[at] as V, cursor.moveTo(index, 'live'), time);
    });
  }
  const expired = timeoutMs === undefined ? [] : state.takeExpired(time - timeoutMs);
  for (let start = 0; start < expired.length; start += CHUNK_RECORDS) {
    yield mapAll(Math.min(CHUNK_RECORDS, expired.length - start), (at) => {
      const index = expired[start + at] as number;
      const record = fn(state.keyAt(index), undefined, cursor.moveTo(index, 'timingOut'), time);
      state.set(index, undefined);
      return record;
    });
  }
}
