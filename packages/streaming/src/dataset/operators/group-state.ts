import { inspect } from 'node:util';
import { type Duration, MillraceError, parseDuration } from '@millrace/common';
import { type BadRecordBin, type Chunk, call, checkSynchronous, isRecordsFault } from '@millrace/dataflow';
import { copyValue } from '@millrace/serde';
import { NO_DEADLINE } from '../../state/keyed-state.js';
import type { UpdateInput } from '../../state/state-tasks.js';
import { type EventTime, justAfter, type Stamped, toEpochMs } from '../event-time.js';
import type { PlanNode } from '../plan.js';
import { emitEach } from './emitter.js';
import { siftRows } from './sift-rows.js';
import { declareStateful, refuse, type StatefulOptions } from './stateful.js';

const KIND = 'flatMapGroupsWithState';

type TimeoutKind = 'eventTime' | 'processingTime';

/** One key's state, during one call. Each call clears the key's timeout, unless it sets one again. */
export interface GroupState<S> {
  exists(): boolean;
  /** Throws if there is none. */
  get(): S;
  getOption(): S | undefined;
  update(next: S): void;
  remove(): void;
  /** True in a call that a timeout has caused. It has no rows, and the state stays unless it is removed. */
  hasTimedOut(): boolean;
  /** With `timeout: 'processingTime'`: asks for a call once this much time has passed. */
  setTimeoutDuration(duration: Duration): void;
  /** With `timeout: 'eventTime'`: asks for a call once the watermark is past `time`, plus `extra`. */
  setTimeoutTimestamp(time: EventTime, extra?: Duration): void;
  /** 0 until there is one. */
  getCurrentWatermarkMs(): number;
  /** The batch's time, which is the same when the batch runs again. */
  getCurrentProcessingTimeMs(): number;
}

/** Called once for each key with rows in a batch, in their order of arrival, and then for each key that has timed out. */
export type GroupFunction<K, T, S, U> = (key: K, rows: T[], state: GroupState<S>) => Iterable<U>;

export interface GroupStateOptions extends StatefulOptions {
  readonly timeout?: TimeoutKind | undefined;
  /** Says that the rows are final, or are updates. The query is then refused in any other mode. */
  readonly outputMode?: 'append' | 'update' | undefined;
}

interface Params {
  readonly fn: GroupFunction<unknown, unknown, unknown, unknown>;
  readonly timeout: TimeoutKind | undefined;
  readonly timeMs: number;
  readonly watermarkMs: number;
}

/** A key may have a timeout and no state, and must be stored then too. */
type Box = readonly [state?: unknown];

class Call implements GroupState<unknown> {
  value: unknown;
  deadline = NO_DEADLINE;
  readonly #params: Params;
  readonly #timedOut: boolean;

  constructor(params: Params, value: unknown, timedOut: boolean) {
    this.#params = params;
    this.value = value;
    this.#timedOut = timedOut;
  }

  exists(): boolean {
    return this.value !== undefined;
  }

  get(): unknown {
    if (this.exists()) return this.value;
    throw new MillraceError('BAD_STATE_USE', 'This key has no state. Ask exists() first, or use getOption().');
  }

  getOption(): unknown {
    return this.value;
  }

  update(next: unknown): void {
    if (next === undefined)
      throw new MillraceError('BAD_STATE_USE', 'State cannot be undefined. Call remove() to delete it.');
    this.value = next;
  }

  remove(): void {
    this.value = undefined;
  }

  hasTimedOut(): boolean {
    return this.#timedOut;
  }

  setTimeoutDuration(duration: Duration): void {
    this.#needs('processingTime', 'setTimeoutDuration');
    this.deadline = this.#params.timeMs + parseDuration(duration, 'A timeout');
  }

  setTimeoutTimestamp(time: EventTime, extra: Duration = 0): void {
    this.#needs('eventTime', 'setTimeoutTimestamp');
    this.deadline = toEpochMs(time) + parseDuration(extra, "A timeout's extra time");
  }

  getCurrentWatermarkMs(): number {
    return Math.max(0, this.#params.watermarkMs);
  }

  getCurrentProcessingTimeMs(): number {
    return this.#params.timeMs;
  }

  #needs(timeout: TimeoutKind, method: string): void {
    if (this.#params.timeout !== timeout)
      throw new MillraceError('BAD_STATE_USE', `${method} needs the option { timeout: '${timeout}' }.`);
  }
}

interface Outcome {
  readonly group: Call;
  readonly output: unknown[];
}

/** A call with no rows is one that a timeout has caused. */
function callGroup(params: Params, key: unknown, value: unknown, rows: unknown[]): Outcome {
  const { fn } = params;
  const group = new Call(params, value, rows.length === 0);
  const results = fn(key, rows, group);
  if (!(Symbol.iterator in Object(results))) {
    const message = `The function must return an array or an iterable, not ${inspect(results, { depth: 0 })}.`;
    throw new MillraceError('NOT_ITERABLE', message, { hint: 'Return [] to give no rows.' });
  }
  // A row is often the state itself, which the function goes on to change.
  return { group, output: Array.from(results, (row) => copyValue(row)) };
}

/**
 * Calls the function on copies, so that one that throws has changed nothing. The rows at fault are then set aside, and
 * the call is made again with the others. Gives undefined if there are none.
 */
function callWithoutBadRows(
  params: Params,
  key: unknown,
  value: unknown,
  rows: unknown[],
  bin: BadRecordBin,
): Outcome | undefined {
  const attempt = (state: unknown, some: unknown[]) => callGroup(params, key, copyValue(state), copyValue(some));
  const first = bin.taken;
  bin.taken += rows.length;
  try {
    return attempt(value, rows);
  } catch (error) {
    if (!isRecordsFault(error)) throw error;
  }
  const errors = siftRows(rows, value, (state, some) => attempt(state, some).group.value);
  for (const [at, error] of errors) bin.add({ operator: KIND, record: rows[at], error, position: first + at });
  const good = rows.filter((_, at) => !errors.has(at));
  return good.length > 0 ? callGroup(params, key, value, good) : undefined;
}

export async function* updateGroups(
  params: Params,
  { state, inputs: [input], badRecords }: UpdateInput<unknown, Box>,
): AsyncGenerator<Chunk<unknown>> {
  const { timeout, timeMs, watermarkMs } = params;
  const groups = new Map<number, unknown[]>();
  for await (const { keys, values } of input?.columns(KIND) ?? []) {
    for (let at = 0; at < keys.length; at++) {
      const index = state.slot(keys[at]);
      const rows = groups.get(index) ?? [];
      if (rows.push((values[at] as Stamped)[1]) === 1) groups.set(index, rows);
    }
  }
  const visit = (index: number, rows: unknown[], out: unknown[]): void => {
    const [key, value] = [state.keyAt(index), state.get(index)?.[0]];
    const outcome =
      badRecords && rows.length > 0
        ? callWithoutBadRows(params, key, value, rows, badRecords)
        : callGroup(params, key, value, rows);
    if (!outcome) return;
    const { group, output } = outcome;
    for (const row of output) out.push(row);
    state.set(index, group.exists() || group.deadline !== NO_DEADLINE ? [group.value] : undefined);
    state.setDeadline(index, group.deadline);
  };
  yield* emitEach(KIND, groups, ([index, rows], out) => visit(index, rows, out));
  const expired = timeout ? state.takeExpired(timeout === 'eventTime' ? watermarkMs : timeMs) : [];
  yield* emitEach(KIND, expired, (index, out) => visit(index, [], out));
}

export function groupStateNode<K, T, S, U>(
  parent: PlanNode,
  keyOf: (row: never) => K,
  given: GroupFunction<K, T, S, U>,
  options: GroupStateOptions,
): PlanNode {
  const fn = checkSynchronous(given, KIND) as Params['fn'];
  const { timeout, outputMode } = options;
  if (timeout === 'eventTime' && !(parent.stamped && parent.watermarking)) {
    refuse('An event-time timeout needs a watermark.', 'Call withWatermark before groupBy.');
  }
  return {
    ...{ kind: KIND, parents: [parent], stamped: false, watermarking: parent.watermarking, role: 'stateful' },
    declare(declaration) {
      const wanted = declaration.feedsState ? 'append' : declaration.mode;
      if (outputMode !== undefined && outputMode !== wanted) {
        const taker = declaration.feedsState
          ? 'a stateful operator after it needs final rows'
          : `the query is in ${wanted} mode`;
        refuse(`${KIND} was declared with outputMode '${outputMode}', but ${taker}.`, 'Make the two agree.');
      }
      return declareStateful<unknown, Box>(declaration, {
        ...{
          kind: KIND,
          options,
          settings: timeout ?? '',
          inputs: [{ node: parent, keying: { keyOf } }],
          clock: timeout,
        },
        lateBefore: justAfter,
        update: ({ evictMs }, { timeMs }) => call(updateGroups, { fn, timeout, timeMs, watermarkMs: evictMs }),
      });
    },
  };
}
