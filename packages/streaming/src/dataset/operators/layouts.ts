// How each kind of window keeps a key's totals, and turns them into rows.
import { type EditLog, edit } from '../../state/list-edits.js';
import { justAfter } from '../event-time.js';
import { alignDown, type FixedWindows, firstStartAfter, type Windows } from '../time-windows.js';
import { SliceTree } from './slice-tree.js';
import { countUpTo, type Span } from './timeline.js';
import type { Aggregation, Totals } from './totals.js';

const NEVER = Number.POSITIVE_INFINITY;

/** An entry is what the state holds under one key. Before the shuffle, a partition's rows form entries too. */
export interface Layout<Entry> {
  empty(): Entry;
  add(entry: Entry, row: unknown, time: number): Entry;
  /** Takes `fresh` over. Like `evict`, it notes in `log` what it does to an entry's spans. */
  merge(entry: Entry, fresh: Entry, log: EditLog | undefined): Entry;
  /** Pushes the rows of the windows that end after `afterMs` and by `untilMs`. */
  rows(key: unknown, entry: Entry, afterMs: number, untilMs: number, out: unknown[]): void;
  /** Pushes the rows of the open windows that the `spans` of a fresh entry lie in. */
  changedRows(key: unknown, entry: Entry, spans: readonly number[], afterMs: number, out: unknown[]): void;
  /** The starts of an entry's spans, if it has any. */
  spansOf(entry: Entry): readonly number[];
  /** Drops what no open window needs, and gives what is left. */
  evict(entry: Entry, watermarkMs: number, log: EditLog | undefined): Entry | undefined;
  /** The end of the entry's first window that ends after `afterMs`. */
  deadline(key: unknown, entry: Entry, afterMs: number): number;
}

/** One entry for each row of the result. With a window, its key is `[key, start]`. */
function flatLayout(aggregation: Aggregation, lengthMs: number | undefined): Layout<Totals> {
  const push = (key: unknown, totals: Totals, out: unknown[]): void => {
    if (lengthMs === undefined) return void out.push(aggregation.row(key, totals));
    const [group, start] = key as [unknown, number];
    out.push(aggregation.windowRow(group, totals, start, start + lengthMs));
  };
  return {
    empty: () => aggregation.init(),
    add: (totals, row, time) => aggregation.add(totals, row, time),
    merge: (totals, fresh) => aggregation.merge(totals, fresh),
    rows: (key, totals, _after, _until, out) => push(key, totals, out),
    changedRows: (key, totals, _spans, _after, out) => push(key, totals, out),
    spansOf: () => [],
    evict: () => undefined,
    deadline: (key) => (lengthMs === undefined ? NEVER : (key as [unknown, number])[1] + lengthMs),
  };
}

/**
 * Time is cut wherever a window starts or ends, which makes at most two slices for each slide. A row is added to one
 * slice, which windows share.
 */
function slidingLayout(aggregation: Aggregation, windows: FixedWindows): Layout<Span[]> {
  const { lengthMs, slideMs, offsetMs } = windows;
  const firstOpen = (sliceStart: number, afterMs: number): number =>
    firstStartAfter(windows, Math.max(sliceStart, afterMs));
  const tree = new SliceTree(aggregation, windows);
  /** The open windows that hold any of `spans`, which are slices or their starts, in order. */
  const rowsOver = (
    key: unknown,
    slices: Span[],
    spans: readonly (Span | number)[],
    afterMs: number,
    untilMs: number,
    out: unknown[],
  ): void => {
    let start = Number.NEGATIVE_INFINITY;
    for (const span of spans) {
      const sliceStart = typeof span === 'number' ? span : span[0];
      for (start = Math.max(start, firstOpen(sliceStart, afterMs)); ; start += slideMs) {
        if (start + lengthMs > untilMs) return;
        if (start > sliceStart) break;
        out.push(aggregation.windowRow(key, tree.totalOf(slices, start), start, start + lengthMs));
      }
    }
  };
  return {
    empty: () => [],
    add(slices, row, time) {
      const at = countUpTo(slices, time);
      let slice = at > 0 ? (slices[at - 1] as Span) : undefined;
      if (!slice || time >= slice[1]) {
        const lastStart = alignDown(time, slideMs, offsetMs);
        const lastEnd = alignDown(time, slideMs, offsetMs + lengthMs);
        slice = [Math.max(lastStart, lastEnd), Math.min(lastStart, lastEnd) + slideMs, aggregation.init()];
        slices.splice(at, 0, slice);
      }
      slice[2] = aggregation.add(slice[2], row, time);
      return slices;
    },
    merge(slices, fresh, log) {
      for (const slice of fresh) {
        const at = countUpTo(slices, slice[0]);
        const same = slices[at - 1];
        if (same?.[0] === slice[0]) {
          same[2] = aggregation.merge(same[2], slice[2]);
          log?.note(at - 1, 1, [same]);
        } else edit(slices, at, 0, [slice], log);
        tree.forget(slices, slice[0]);
      }
      return slices;
    },
    rows: (key, slices, afterMs, untilMs, out) => rowsOver(key, slices, slices, afterMs, untilMs, out),
    changedRows: (key, slices, spans, afterMs, out) => rowsOver(key, slices, spans, afterMs, NEVER, out),
    spansOf: (slices) => slices.map(([start]) => start),
    evict(slices, watermarkMs, log) {
      const closed = countUpTo(slices, firstStartAfter(windows, watermarkMs) - 1);
      for (const [start] of slices.splice(0, closed)) tree.forget(slices, start);
      log?.note(0, closed, []);
      return slices.length > 0 ? slices : undefined;
    },
    deadline: (_, [first], afterMs) => (first ? firstOpen(first[0], afterMs) + lengthMs : NEVER),
  };
}

/** Each span is a session. Two that overlap or touch become one. */
function sessionLayout(aggregation: Aggregation, gapMs: number): Layout<Span[]> {
  const insert = (sessions: Span[], session: Span, log?: EditLog): void => {
    const end = countUpTo(sessions, session[1]);
    let start = end;
    while (start > 0 && (sessions[start - 1] as Span)[1] >= session[0]) start--;
    const join = (a: Span, b: Span): Span => [
      Math.min(a[0], b[0]),
      Math.max(a[1], b[1]),
      aggregation.merge(a[2], b[2]),
    ];
    edit(sessions, start, end - start, [[...sessions.slice(start, end), session].reduce(join)], log);
  };
  const rows = (key: unknown, sessions: Span[], _after: number, untilMs: number, out: unknown[]): void => {
    for (const [start, end, totals] of sessions) {
      if (end >= justAfter(untilMs)) return;
      out.push(aggregation.windowRow(key, totals, start, end));
    }
  };
  return {
    empty: () => [],
    add(sessions, row, time) {
      const whole = Math.floor(time);
      insert(sessions, [whole, whole + gapMs, aggregation.add(aggregation.init(), row, time)]);
      return sessions;
    },
    merge(sessions, fresh, log) {
      for (const session of fresh) insert(sessions, session, log);
      return sessions;
    },
    rows,
    changedRows: (key, sessions, _spans, afterMs, out) => rows(key, sessions, afterMs, NEVER, out),
    spansOf: () => [],
    evict(sessions, watermarkMs, log) {
      const closed = sessions.findIndex(([, end]) => end > watermarkMs);
      if (closed < 0) return undefined;
      edit(sessions, 0, closed, [], log);
      return sessions;
    },
    deadline: (_, [first]) => first?.[1] ?? NEVER,
  };
}

export function layoutOf(aggregation: Aggregation, windows: Windows | undefined): Layout<unknown> {
  if (windows?.kind === 'session') return sessionLayout(aggregation, windows.gapMs);
  return windows?.kind === 'sliding' ? slidingLayout(aggregation, windows) : flatLayout(aggregation, windows?.lengthMs);
}
