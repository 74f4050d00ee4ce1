import { CHUNK_RECORDS, joinFrames, keyGroupOf, splitFrames } from '@millrace/dataflow';
import { decodeRecords, encodeRecords, hashKey } from '@millrace/serde';
import { decodeStored, readSealed, type Store, writeSealed } from '@millrace/storage';
import { KeyedState, NO_DEADLINE, type StateColumns } from './keyed-state.js';
import { type Edit, replay } from './list-edits.js';

/** Files that are being read ahead of the one that is being applied. */
const READ_AHEAD = 8;

/** Key groups from `start` up to `end`, out of `groups`. */
export interface GroupRange {
  readonly start: number;
  readonly end: number;
  readonly groups: number;
}

/** Each frame is a chunk of entries: their keys, their values, and their deadlines and edits if any entry has them. */
function* framesOf<K, S>(
  count: number,
  slice: (start: number, end: number) => StateColumns<K, S>,
): Generator<Uint8Array> {
  for (let start = 0; start < count; start += CHUNK_RECORDS) {
    const { keys, values, deadlines, edits } = slice(start, start + CHUNK_RECORDS);
    const columns: (readonly unknown[])[] = [keys, values];
    if (deadlines || edits) columns.push(deadlines ?? []);
    if (edits) columns.push(edits);
    yield joinFrames(columns.map((column) => encodeRecords(column, { durable: true })));
  }
}

/** Call it before `settle`. */
export function writeChanges<K, S>(store: Store, file: string, state: KeyedState<K, S>): Promise<void> {
  return writeSealed(
    store,
    file,
    'STAT',
    framesOf(state.changeCount, (start, end) => state.changes(start, end)),
  );
}

/** Call it after `settle`. */
export function writeSnapshot<K, S>(store: Store, file: string, state: KeyedState<K, S>): Promise<void> {
  return writeSealed(
    store,
    file,
    'STAT',
    framesOf(state.size, (start, end) => state.entries(start, end)),
  );
}

async function applyFrame<K, S>(
  state: KeyedState<K, S>,
  frame: Uint8Array,
  only: GroupRange | undefined,
): Promise<void> {
  const [keys = [], values = [], deadlines, edits] = await Promise.all(
    splitFrames(frame).map((bytes) => decodeRecords(bytes)),
  );
  const fits = (column: unknown[] | undefined): boolean => !column?.length || column.length === keys.length;
  if (values.length !== keys.length || !fits(deadlines) || !fits(edits))
    throw new Error('its columns differ in length');
  if (deadlines?.some((deadline) => typeof (deadline ?? 0) !== 'number')) throw new Error('a deadline is no number');
  for (let at = 0; at < keys.length; at++) {
    const key = keys[at] as K;
    if (only) {
      const group = keyGroupOf(hashKey(key), only.groups);
      if (group < only.start || group >= only.end) continue;
    }
    const index = state.slot(key);
    const own = edits?.[at] as Edit[] | undefined;
    state.set(index, own ? replay(state.get(index) as S, own) : (values[at] as S | undefined));
    state.setDeadline(index, (deadlines?.[at] as number | undefined) ?? NO_DEADLINE);
  }
}

/** Replays snapshots and changelogs in the order given. With `only`, the keys of other groups are passed over. */
export async function restore<K, S>(
  store: Store,
  files: readonly string[],
  only: GroupRange | undefined,
): Promise<KeyedState<K, S>> {
  const state = new KeyedState<K, S>();
  const open = (file: string) => {
    const frames = readSealed(store, file, 'STAT');
    const first = frames.next();
    first.catch(() => {});
    return { frames, first, location: store.locate(file) };
  };
  const ahead = files.slice(0, READ_AHEAD).map(open);
  try {
    for (let next = READ_AHEAD; ahead[0]; ahead.shift()) {
      const { frames, first, location } = ahead[0];
      ahead.push(...files.slice(next, ++next).map(open));
      for (let frame = await first; !frame.done; frame = await frames.next()) {
        const { value } = frame;
        await decodeStored(location, () => applyFrame(state, value, only));
      }
      state.settle();
    }
  } finally {
    await Promise.allSettled(ahead.map(({ frames }) => frames.return(undefined)));
  }
  return state;
}
