import { MillraceError, toErrorInfo } from '@millrace/common';
import type { KeyTable } from '@millrace/serde';
import { type BadRecord, isRecordsFault } from './bad-records.js';
import { fuse, type Loop, type OnError, type Step, type Terminal } from './fuse.js';
import { ChunkPace, type Pace } from './size-tracker.js';
import type { Task } from './task.js';

/** Records that are handled together, with no promise between them. */
export interface Chunk<T> {
  readonly records: readonly T[];
  /** Says where a record came from, such as `file:line`. It is called only when the record has failed. */
  readonly origin?: ((index: number) => string | Promise<string>) | undefined;
  /** For a source: input that it could not parse. It goes to the dead-letter sink, or without one fails the batch. */
  readonly badRecords?: readonly BadRecord[] | undefined;
}

/** Pairs as two columns, which saves an array for each. */
export interface Columns<K, V> {
  readonly keys: readonly K[];
  readonly values: readonly V[];
  /** Of the keys, where they are known. */
  readonly hashes?: Int32Array;
}

/** How the values of one key become a total. */
export interface Combiner<V, C> {
  /** The operator, as the user wrote it. */
  readonly name: string;
  /** Absent when a key's first value is its total. */
  readonly create?: ((value: V) => C) | undefined;
  readonly merge: (total: C, value: V) => C;
}

type Piece = Chunk<unknown> | Columns<unknown, unknown>;
type Pieces<P> = () => AsyncIterable<P> | Iterable<P>;

/** Wraps an exception of the user's function with the operator that called it. */
export function operatorFailed(error: unknown, operator: string, origin?: string): MillraceError {
  const { name, message, fromEngine } = toErrorInfo(error);
  const where = origin === undefined ? '' : `, on the record at ${origin}`;
  return new MillraceError('OPERATOR_FAILED', `${fromEngine ? '' : `${name}: `}${message}\nIn ${operator}${where}.`, {
    cause: error,
  });
}

/**
 * The records of one partition, yet to be read. Narrow operators only add a step to it; whoever reads it runs all
 * the steps in one generated loop.
 */
export class Flow<T> {
  readonly #task: Task;
  readonly #source: Pieces<Piece>;
  readonly #steps: readonly Step[];
  /** A flow is read once, in one way, and its pieces are all of one kind: so one loop serves it. */
  #loop: Loop | undefined;
  readonly #chunkPace = new ChunkPace();

  private constructor(task: Task, source: Pieces<Piece>, steps: readonly Step[]) {
    this.#task = task;
    this.#source = source;
    this.#steps = steps;
  }

  static of<T>(task: Task, source: Pieces<Chunk<T>>): Flow<T> {
    return new Flow(task, source, []);
  }

  static ofColumns<K, V>(task: Task, source: Pieces<Columns<K, V>>): Flow<[K, V]> {
    return new Flow(task, source, []);
  }

  with<U>({ kind, name, fn, badRecords }: Step): Flow<U> {
    // A step that was made by a spread has a hidden class of its own, which would undo the loop's optimised code.
    return new Flow(this.#task, this.#source, [...this.#steps, { kind, name, fn, badRecords }]);
  }

  /** The records, in chunks that are never empty. */
  async *chunks(): AsyncGenerator<Chunk<T>> {
    const terminal: Terminal = { kind: 'rows', records: [] };
    for await (const piece of this.#source()) {
      this.#task.signal.throwIfAborted();
      if (this.#steps.length === 0 && 'records' in piece) {
        if (piece.records.length > 0) yield piece as Chunk<T>;
        continue;
      }
      for await (const _ of this.#run(piece, terminal)) {
        yield { records: terminal.records as T[] };
        terminal.records = [];
      }
    }
  }

  /** Like `chunks`, for a reader that hands records on: they keep their origins, at a small cost for each. */
  async *tracedChunks(): AsyncGenerator<Chunk<T>> {
    if (this.#steps.length === 0) return yield* this.chunks();
    const terminal: Terminal = { kind: 'traced', records: [], sources: [] };
    for await (const piece of this.#source()) {
      this.#task.signal.throwIfAborted();
      const origin = 'records' in piece ? piece.origin : undefined;
      for await (const _ of this.#run(piece, terminal)) {
        const { records, sources } = terminal;
        yield { records: records as T[], origin: origin && ((index) => origin(sources[index] as number)) };
        terminal.records = [];
        terminal.sources = [];
      }
    }
  }

  /** The pairs, as columns. `name` is the operator to blame for a record that is no pair. */
  async *columns<K, V>(this: Flow<readonly [K, V]>, name: string): AsyncGenerator<Columns<K, V>> {
    const terminal: Terminal = { kind: 'columns', name, keys: [], values: [] };
    for await (const piece of this.#source()) {
      this.#task.signal.throwIfAborted();
      if (this.#steps.length === 0 && 'keys' in piece) {
        yield piece as Columns<K, V>;
        continue;
      }
      for await (const _ of this.#run(piece, terminal)) {
        yield { keys: terminal.keys as K[], values: terminal.values as V[] };
        terminal.keys = [];
        terminal.values = [];
      }
    }
  }

  /** Folds the pairs into `table`. It yields the count of each run of pairs, and the caller may empty the table then. */
  async *combineInto<K, V, C>(
    this: Flow<readonly [K, V]>,
    table: KeyTable<K, C>,
    { name, create, merge }: Combiner<V, C>,
    pace: Pace,
  ): AsyncGenerator<number> {
    const terminal: Terminal = { kind: 'combine', name, table, create, merge };
    for await (const piece of this.#source()) {
      this.#task.signal.throwIfAborted();
      yield* this.#run(piece, terminal, pace);
    }
  }

  async toArray(): Promise<T[]> {
    const all: T[] = [];
    for await (const { records } of this.chunks()) for (const record of records) all.push(record);
    return all;
  }

  /** Yields how many records have reached the terminal since the last yield. */
  async *#run(piece: Piece, terminal: Terminal, pace: Pace = this.#chunkPace): AsyncGenerator<number> {
    const [records, values] = 'records' in piece ? [piece.records] : [piece.keys, piece.values];
    let failed: { step: number; index: number } | undefined;
    const onError: OnError = (error, step, record, index) => {
      const { name, badRecords } = this.#steps[step] ?? {};
      if (name && badRecords && isRecordsFault(error)) {
        const origin = () => ('records' in piece ? piece.origin?.(index) : undefined);
        return badRecords.add({ operator: name, record, error, position: badRecords.taken - 1, origin });
      }
      failed = { step, index };
      throw error;
    };
    this.#loop ??= fuse(this.#steps, terminal, values !== undefined);
    const loop = this.#loop(records, values, this.#steps, terminal, onError, pace);
    try {
      for (let state = loop.next(); ; state = loop.next()) {
        const count = state.value;
        if (count > 0 && 'records' in terminal) this.#chunkPace.note(count, terminal.records);
        if (count > 0 && 'keys' in terminal) this.#chunkPace.note(count, terminal.keys, terminal.values);
        if (count > 0) yield count;
        if (state.done) return;
        this.#task.signal.throwIfAborted();
      }
    } catch (error) {
      if (!failed) throw error;
      const operator = this.#steps[failed.step]?.name ?? ('name' in terminal ? terminal.name : 'collect');
      throw operatorFailed(error, operator, 'records' in piece ? await piece.origin?.(failed.index) : undefined);
    }
  }
}
