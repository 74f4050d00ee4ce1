import { formatDuration, parseDuration } from '@millrace/common';
import { type Chunk, call } from '@millrace/dataflow';
import { copyValue } from '@millrace/serde';
import { type KeyedState, NO_DEADLINE } from '../../state/keyed-state.js';
import { type EditLog, edit } from '../../state/list-edits.js';
import type { UpdateInput } from '../../state/state-tasks.js';
import { justAfter, justBefore, type Stamped } from '../event-time.js';
import { type PlanNode, sharedWatermarking, type Watermarking } from '../plan.js';
import { alignDown, closedBefore, describeWindows, type FixedWindows } from '../time-windows.js';
import { emitEach } from './emitter.js';
import { isMissing, type JoinKind, type JoinOptions, keepsUnmatched } from './join-types.js';
import { declareStateful, refuse, type StatefulOptions } from './stateful.js';
import { countBefore, insertAll } from './timeline.js';

/** A right row matches from `beforeMs` before a left row's time to `afterMs` after it, and within its window if any. */
interface Bounds {
  readonly beforeMs: number;
  readonly afterMs: number;
  readonly window: FixedWindows | undefined;
}

interface Params extends Bounds {
  readonly kind: JoinKind;
  readonly stamped: boolean;
  readonly evictMs: number;
}

/** `matched` is kept up only on a side whose rows are given without a match. */
type Held = [time: number, row: unknown, matched: boolean];
/** A key's left and right rows that may still find a match, each in order of time. */
type Sides = [Held[], Held[]];
type Side = 0 | 1;

const SIDES: readonly Side[] = [0, 1];

/** One batch's work on one partition. A row costs its matches and a search, however many rows its key holds. */
class Join {
  readonly #params: Params;
  readonly #state: KeyedState<unknown, Sides>;
  readonly #keeps: readonly boolean[];
  /** By entry, the rows of the side that is being read that came out of order. They are put in place together. */
  readonly #stragglers = new Map<number, Held[]>();

  constructor(params: Params, state: KeyedState<unknown, Sides>) {
    this.#params = params;
    this.#state = state;
    this.#keeps = keepsUnmatched(params.kind);
  }

  add(side: Side, key: unknown, [time, row]: Stamped, out: unknown[]): void {
    const state = this.#state;
    const { beforeMs, afterMs, window } = this.#params;
    const own: Held = [time, row, false];
    if (isMissing(window ? (key as unknown[])[0] : key)) {
      if (this.#keeps[side]) this.#emit(out, side, own);
      return;
    }
    const index = state.slot(key);
    const sides = state.get(index) ?? [[], []];
    const log = this.#logOf(index, sides);
    const others = sides[1 - side] as Held[];
    const lastMs = time + (side === 0 ? afterMs : beforeMs);
    for (let at = countBefore(others, time - (side === 0 ? beforeMs : afterMs)); at < others.length; at++) {
      const other = others[at] as Held;
      if (other[0] > lastMs) break;
      own[2] = true;
      if (this.#keeps[1 - side] && !other[2]) {
        other[2] = true;
        log?.note(at, 1, [other], 1 - side);
      }
      this.#emit(out, side, own, other);
    }
    if (time >= (sides[side].at(-1)?.[0] ?? time)) {
      log?.note(sides[side].length, 0, [own], side);
      sides[side].push(own);
    } else if (!this.#stragglers.get(index)?.push(own)) this.#stragglers.set(index, [own]);
    state.set(index, sides);
    state.setDeadline(index, Math.min(state.deadlineAt(index), this.#lastChance(key, side, time)));
  }

  endSide(side: Side): void {
    for (const [index, rows] of this.#stragglers) {
      const sides = this.#state.get(index) as Sides;
      insertAll(sides[side], rows, this.#logOf(index, sides), side);
    }
    this.#stragglers.clear();
  }

  evict(index: number, out: unknown[]): void {
    const state = this.#state;
    const [key, sides] = [state.keyAt(index), state.get(index) as Sides];
    const log = this.#logOf(index, sides);
    let deadline = NO_DEADLINE;
    for (const side of SIDES) {
      let expired = 0;
      for (const held of sides[side]) {
        const untilMs = this.#lastChance(key, side, held[0]);
        if (untilMs >= this.#params.evictMs) {
          deadline = Math.min(deadline, untilMs);
          break;
        }
        if (this.#keeps[side] && !held[2]) this.#emit(out, side, held);
        expired++;
      }
      edit(sides[side], 0, expired, [], log, side);
    }
    state.set(index, sides[0].length + sides[1].length > 0 ? sides : undefined);
    state.setDeadline(index, deadline);
  }

  #logOf(index: number, [left, right]: Sides): EditLog | undefined {
    return this.#state.logOf(index, left.length + right.length);
  }

  #emit(out: unknown[], side: Side, own: Held, other?: Held): void {
    const [left, right] = side === 0 ? [own, other] : [other, own];
    // A row may be in many pairs, and the next operator may change any of them.
    const pair = other ? [copyValue(left?.[1]), copyValue(right?.[1])] : [left?.[1], right?.[1]];
    out.push(this.#params.stamped ? [(left ?? own)[0], pair] : pair);
  }

  /** The time of the last row that could match. */
  #lastChance(key: unknown, side: Side, time: number): number {
    const { beforeMs, afterMs, window } = this.#params;
    return window
      ? justBefore((key as [unknown, number])[1] + window.lengthMs)
      : time + (side === 0 ? afterMs : beforeMs);
  }
}

export async function* updateJoin(
  params: Params,
  { state, inputs }: UpdateInput<unknown, Sides>,
): AsyncGenerator<Chunk<unknown>> {
  const { kind, evictMs } = params;
  const join = new Join(params, state);
  for (const side of SIDES) {
    for await (const { keys, values } of inputs[side]?.columns(kind) ?? [])
      yield* emitEach(kind, keys.keys(), (at, out) => join.add(side, keys[at], values[at] as Stamped, out));
    join.endSide(side);
  }
  yield* emitEach(kind, state.takeExpired(evictMs), (index, out) => join.evict(index, out));
}

const UNBOUNDED = { beforeMs: Number.POSITIVE_INFINITY, afterMs: Number.POSITIVE_INFINITY };

/** Undefined when the options give none. */
function boundsOf(
  kind: JoinKind,
  { before, after, within, window }: JoinOptions<never, never, unknown>,
): Bounds | undefined {
  const given = [before ?? after, within, window].filter((bound) => bound !== undefined).length;
  if (given === 0) return undefined;
  if (given > 1)
    refuse(
      `${kind} was given more than one kind of time bound.`,
      "Give 'before' and 'after', or 'within', or 'window'.",
    );
  if (window && window.kind !== 'tumbling')
    refuse(`${kind} can match within tumbling windows only.`, "Use 'within' for a moving bound.");
  if (window) return { ...UNBOUNDED, window };
  const [beforeMs, afterMs] = [
    parseDuration(before ?? within ?? 0, `${kind}: before`),
    parseDuration(after ?? within ?? 0, `${kind}: after`),
  ];
  return { beforeMs, afterMs, window };
}

function describeBounds(bounds: Bounds | undefined): string {
  if (!bounds) return 'unbounded';
  return bounds.window
    ? describeWindows(bounds.window)
    : `${formatDuration(bounds.beforeMs)} before, ${formatDuration(bounds.afterMs)} after`;
}

/** The join may yet give any row that it holds, so later operators must not close anything that such a row is in. */
function heldBack({ delayMs, own, needed }: Watermarking, { beforeMs, afterMs, window }: Bounds): Watermarking {
  if (window) {
    return {
      delayMs,
      own: (queryMs) => closedBefore(window, Math.ceil(own(queryMs))) - 0.5,
      needed: (ownMs) => needed(alignDown(ownMs - 1, window.slideMs, window.offsetMs) + window.lengthMs),
    };
  }
  const heldMs = Math.max(beforeMs, afterMs) + 1;
  return { delayMs, own: (queryMs) => Math.floor(own(queryMs)) - heldMs, needed: (ownMs) => needed(ownMs + heldMs) };
}

/** A pair has its left row's event time, or its right row's if it has no left one. */
export function streamJoinNode(
  kind: JoinKind,
  left: PlanNode,
  right: PlanNode,
  options: JoinOptions<never, never, unknown> & StatefulOptions,
): PlanNode {
  const bounds = boundsOf(kind, options);
  const stamped = left.stamped && right.stamped;
  if (bounds && !stamped)
    refuse(
      `${kind} has time bounds, so both streams need an event time.`,
      'Call withWatermark on each before the join.',
    );
  const inherited = bounds && sharedWatermarking([left, right]);
  if (kind !== 'join' && !inherited) {
    refuse(
      `${kind} gives a row without a match once no match can come, and that takes a time bound and a watermark on both streams.`,
      "Call withWatermark on each, and give 'within', 'before' and 'after', or 'window'.",
    );
  }
  const { beforeMs, afterMs, window } = bounds ?? { ...UNBOUNDED, window: undefined };
  const inputs = [
    { node: left, keying: { keyOf: options.leftKey, window } },
    { node: right, keying: { keyOf: options.rightKey, window } },
  ];
  return {
    ...{ kind, parents: [left, right], stamped, role: 'stateful' },
    watermarking: inherited && heldBack(inherited, bounds),
    declare(declaration) {
      if (kind !== 'join' && declaration.mode !== 'append' && !declaration.feedsState) {
        refuse(
          `An outer join of two streams holds a row back until it is final, and ${declaration.mode} mode promises it at once.`,
          "Use outputMode 'append'.",
        );
      }
      return declareStateful<unknown, Sides>(declaration, {
        ...{ kind, options, inputs, settings: describeBounds(bounds), clock: inherited && 'eventTime' },
        byWindow: window !== undefined,
        lateBefore: (watermarkMs) => (window ? closedBefore(window, watermarkMs) : justAfter(watermarkMs)),
        update: ({ evictMs }) => call(updateJoin, { kind, beforeMs, afterMs, window, stamped, evictMs }),
      });
    },
  };
}
