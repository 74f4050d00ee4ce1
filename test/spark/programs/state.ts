import type { Program } from '../program.js';
import { anyOrder, refused, stream } from './inputs.js';

const INITIAL = `initialState: context.parallelize([['a', 100], ['z', 200]])`;
const TOTAL = '(values, total = 0) => total + sum(values)';
/** Spark does not define the order in which a key's records arrive, so a function that shows it gets one a batch. */
const ONE_EACH = 'pairs.reduceByKey((a, b) => a + b)';
const RUNNING = `(key, value, state, time) => {
  const total = (state.getOption() ?? 0) + (value ?? 0);
  if (!state.isTimingOut()) state.update(total);
  return [key, total, state.isTimingOut(), time];
}`;
const REMOVING = `(key, value, state) => {
  const before = state.exists() ? state.get() : undefined;
  if (state.exists()) state.remove(); else state.update(value);
  return [key, before, state.exists()];
}`;
const COUNTING = '(key, value, state) => { state.update((state.getOption() ?? 0) + 1); return [key, state.get()]; }';
const ONLY_FIRST = `(key, value, state) => {
  if (state.exists()) return undefined;
  state.update(value);
  return key;
}`;
const READING = '(key, value, state) => [key, state.exists(), state.isTimingOut()]';

const sources = [
  `pairs.updateStateByKey(${TOTAL})`,
  `pairs.updateStateByKey(${TOTAL}, { ${INITIAL}, partitions: 3 })`,
  'pairs.updateStateByKey((values, calls = 0) => calls + 1)',
  'pairs.updateStateByKey((values, total = 0) => (values.length === 0 ? undefined : total + sum(values)))',
  'pairs.updateStateByKey((values, seen = []) => (seen.length > 2 ? undefined : [...seen, ...sorted(values)]))',
  `pairs.window(3000, 2000).updateStateByKey(${TOTAL})`,
  `pairs.updateStateByKey(${TOTAL}).window(3000, 2000)`,
  `pairs.updateStateByKey(${TOTAL}).checkpoint(2000).leftOuterJoin(others)`,
  `pairs.updateStateByKey(${TOTAL}).updateStateByKey(${TOTAL})`,
  `pairs.mapWithState(${COUNTING})`,
  `${ONE_EACH}.mapWithState(${ONLY_FIRST})`,
  `${ONE_EACH}.mapWithState(${RUNNING}, { ${INITIAL}, partitions: 3 })`,
  `${ONE_EACH}.mapWithState(${RUNNING}, { ${INITIAL} }).stateSnapshots()`,
  `${ONE_EACH}.mapWithState(${REMOVING})`,
  `${ONE_EACH}.mapWithState(${REMOVING}, { ${INITIAL} }).stateSnapshots()`,
  `pairs.window(2000, 2000).mapWithState(${COUNTING}).stateSnapshots()`,
  `pairs.mapWithState(${READING})`,
];

/** Spark looks for timeouts in every tenth batch. Where a key expires in just that batch, the two must agree. */
const timeouts = [
  `mapWithState(${RUNNING}, { timeout: 7000 })`,
  `mapWithState(${RUNNING}, { timeout: 7000 }).stateSnapshots()`,
  `mapWithState(${READING}, { timeout: 7000 })`,
  `mapWithState(${RUNNING}, { timeout: 8000, ${INITIAL} })`,
];
const idle = [
  [],
  [
    ['a', 1],
    ['b', 2],
    ['c', 3],
  ],
  [['d', 4]],
  [],
  [['b', 5]],
  [],
  [],
  [],
  [],
  [['c', 6]],
];
const onIdleKeys = (call: string): Program => ({ ...stream(`pairs.${call}`), inputs: { pairs: idle } });

export const state = [
  ...sources.map((source) => anyOrder(stream(source))),
  anyOrder(stream(`pairs.updateStateByKey(${TOTAL})`, 22)),
  refused(stream('pairs.mapWithState((key, value, state) => state.get())', 2), /State is not set/, /no state/),
  refused(
    stream('pairs.mapWithState((key, value, state) => { state.remove(); state.update(1); })', 2),
    /after it has been removed/,
    /after it was removed/,
  ),
  refused(
    stream('pairs.mapWithState((key, value, state) => { state.remove(); state.remove(); })', 2),
    /already been removed/,
    /after it was removed/,
  ),
  ...timeouts.map(onIdleKeys).map(anyOrder),
  refused(onIdleKeys(`mapWithState(${COUNTING}, { timeout: 7000 })`), /timing out/, /timing out/),
];
