import { errorMessage, MillraceError } from '@millrace/common';
import { type BadRecordBin, CHUNK_RECORDS, type Chunk, isRecordsFault, operatorFailed } from '@millrace/dataflow';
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
  /** Whether this call has been given an object, which it may have changed in place. */
  lentObject = false;
  readonly #state: KeyedState<unknown, S>;
  #index = 0;
  #phase: 'live' | 'removed' | 'timingOut' = 'live';

  constructor(state: KeyedState<unknown, S>) {
    this.#state = state;
  }

  moveTo(index: number, phase: 'live' | 'timingOut'): this {
    this.#index = index;
    this.#phase = phase;
    this.lentObject = false;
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
    if (typeof value === 'object') {
      this.#state.touch(this.#index);
      this.lentObject = value !== null;
    }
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

/**
 * Runs one call so that, if it throws, the key is as it was and the record is set aside. Changes made inside a stored
 * object cannot be undone short of copying it for every record, so a call that has read one still fails its batch.
 */
function undoable<S, Out>(
  state: KeyedState<unknown, S>,
  cursor: StateCursor<S>,
  bin: BadRecordBin,
  mapOne: (key: unknown, value: unknown) => Out,
) {
  return (key: unknown, value: unknown): Out | undefined => {
    const index = state.slot(key);
    const [before, deadline, position] = [state.get(index), state.deadlineAt(index), bin.taken++];
    try {
      return mapOne(key, value);
    } catch (error) {
      if (!isRecordsFault(error)) throw error;
      if (cursor.lentObject && typeof before === 'object') {
        const message = `${errorMessage(error)}\nThe record cannot be a dead letter, since the function may have changed its state in place.`;
        throw new MillraceError('STATE_IN_DOUBT', message, {
          cause: error,
          hint: 'Check the record before reading the state, or in a map before mapWithState.',
        });
      }
      state.set(index, before);
      state.setDeadline(index, deadline);
      bin.add({ operator: 'mapWithState', record: [key, value], error, position });
      return undefined;
    }
  };
}

export async function* mapWithState<K, V, S, Out>(
  { fn, time, timeoutMs }: MappingParams<K, V, S, Out>,
  { state, inputs: [input, initial], badRecords }: UpdateInput<K, S>,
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
  const mapLive = (key: unknown, value: unknown): Out | undefined => {
    const index = state.slot(key as K);
    noteActivity(index);
    return fn(key as K, value as V, cursor.moveTo(index, 'live'), time);
  };
  const mapRecord = badRecords ? undoable(state, cursor, badRecords, mapLive) : mapLive;

  await loadInitial(state, initial);
  if (timeoutMs !== undefined && (initial || !timed.has(state))) startTimeouts(state, time);
  for await (const { keys, values } of input?.columns('mapWithState') ?? []) {
    yield mapAll(keys.length, (at) => mapRecord(keys[at], values[at]));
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
