import type { Json, Program } from '../program.js';

const WORDS = ['a', 'b', 'c', 'B', '', 'é', '😀', '＠', '__proto__'];
/** Empty at the start, alone in the middle, and for long enough to empty a window. */
const BATCH_SIZES = [0, 5, 3, 0, 6, 1, 0, 0, 0, 4];

/** A small seeded generator. The fixtures depend on its exact sequence, so it is not a library's. */
export class Dice {
  #state: number;

  constructor(seed: number) {
    this.#state = seed;
  }

  below(bound: number): number {
    this.#state = (Math.imul(this.#state, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.#state / 2 ** 32) * bound);
  }

  pick<T>(items: readonly T[]): T {
    return items[this.below(items.length)] as T;
  }
}

/** The variables that a program may name, each with what makes one of its records. */
const RECORDS: Record<string, (dice: Dice) => Json> = {
  numbers: (dice) => dice.below(16) - 3,
  digits: (dice) => dice.below(10),
  words: (dice) => dice.pick(WORDS),
  pairs: (dice) => [dice.pick(['a', 'b', 'c', 'd']), dice.below(9) + 1],
  others: (dice) => [dice.pick(['c', 'd', 'e']), dice.below(9) + 11],
};

export const diceFor = (source: string): Dice =>
  new Dice([...source.replace(/\s/g, '')].reduce((seed, c) => (seed * 31 + c.charCodeAt(0)) >>> 0, 0));

function inputsOf(source: string, make: (record: () => Json) => Json[]): Program['inputs'] {
  const dice = diceFor(source);
  const named = Object.entries(RECORDS).filter(([name]) => new RegExp(`\\b${name}\\b`).test(source));
  return Object.fromEntries(named.map(([name, record]) => [name, make(() => record(dice))]));
}

/** A program on RDDs, with input seeded by its own text. */
export function job(source: string): Program {
  return { kind: 'rdd', source, inputs: inputsOf(source, (record) => Array.from({ length: 14 }, record)) };
}

/** A program on streams, with input seeded by its own text. */
export function stream(source: string, batches = BATCH_SIZES.length): Program {
  const sizes = Array.from({ length: batches }, (_, at) => BATCH_SIZES[at % BATCH_SIZES.length] ?? 0);
  const inputs = inputsOf(source, (record) => sizes.map((length) => Array.from({ length }, record)));
  // Otherwise the two sides of a join would always be empty together.
  const shifted = inputs.others && { others: inputs.others.slice(1) };
  return { kind: 'dstream', source, inputs: { ...inputs, ...shifted }, batches };
}

/** Enough batches for an operator that keeps nothing between them. */
export const brief = (source: string): Program => stream(source, 4);

export const anyOrder = (program: Program): Program => ({ ...program, anyOrder: true });

export const refused = (program: Program, spark: RegExp, millrace: RegExp): Program => ({
  ...program,
  expected: { spark, millrace },
});

export const ADD = '(a, b) => a + b';
export const SUBTRACT = '(a, b) => a - b';
export const JOINS = ['join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin'];
/** Spark does not define the order of a key's values. */
export const SORT_SIDES = 'mapValues(([left, right]) => [sorted(left), sorted(right)])';
export const MEAN_PARTS = '(v) => [v, 1], ([t, n], v) => [t + v, n + 1], ([t, n], [u, m]) => [t + u, n + m]';
