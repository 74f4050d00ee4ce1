import type { OutputMode } from 'millrace';
import type { Json, Program } from '../program.js';
import { type Dice, diceFor } from './inputs.js';

/** An empty batch lets the watermark that drops rows catch up with the one that closes windows. */
const BATCH_SIZES = { rows: [7, 9, 0, 10, 9, 8], others: [0, 10, 7, 0, 10, 8] };

/** Times are a few milliseconds apart, so that many lie exactly on a watermark, a bound or a window's end. */
function seeded(dice: Dice, sizes: readonly number[]): Json[] {
  return sizes.map((length, batch) =>
    Array.from({ length }, () => ({
      t: 100 + 5 * batch - dice.below(dice.below(3) === 0 ? 26 : 9),
      k: dice.pick(['a', 'a', 'b', 'é']),
      v: dice.below(20) - 4,
    })),
  );
}

/** A query on `rows` and `others`. Unless they are given, they are shuffled, partly late, and seeded by its text. */
export function query(outputMode: OutputMode, source: string, given?: Program['inputs']): Program {
  const dice = diceFor(outputMode + source);
  const named = Object.entries(BATCH_SIZES).filter(([name]) => new RegExp(`\\b${name}\\b`).test(source));
  const inputs = given ?? Object.fromEntries(named.map(([name, sizes]) => [name, seeded(dice, sizes)]));
  return { kind: 'query', outputMode, source, inputs, anyOrder: true };
}

/** Batches of rows of one key, from their times. */
export const at = (...batches: number[][]): Json[] => batches.map((times) => times.map((t) => ({ t, k: 'a', v: t })));

export const timed = (input: string, delayMs = 3): string => `${input}.withWatermark((row) => row.t, ${delayMs})`;
export const BY_KEY = 'groupBy((row) => row.k)';
export const KEYS = 'leftKey: (row) => row.k, rightKey: (row) => row.k';
export const PAIR_TIMES = 'map(([left, right]) => [left?.t, right?.t])';
export const counts = (windows: string): string =>
  `window(${windows}).agg({ n: count() }).map((row) => [row.key, row.window.start, row.window.end, row.n])`;
