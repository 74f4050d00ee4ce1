// What the programs of this release were fed, before the recording and after it.
const range = (count: number): number[] => Array.from({ length: count }, (_, n) => n);

/** Batch n has the time (n + 1) seconds. The recording dies in batch 6. */
export const PAIRS = range(12).map((batch) =>
  range(batch === 9 ? 0 : 5).map((n): [string, number] => [
    n === 0 && batch % 5 === 0 ? 'rare' : `k${(batch + n * n) % 3}`,
    batch * 10 + n + 1,
  ]),
);

/** Every kind of key. */
export const KEYS = [
  ...[undefined, null, false, true, 0, -7, 2 ** 40, 0.1, Number.NaN, 5n, -(2n ** 80n)],
  ...['', 'short', 'longer than twelve characters', 'naïve 鯨 🐋', new Date(86_400_000), Buffer.from('bytes')],
  ...[['eu', 7], [[], [null]], { region: 'eu', shop: 7 }],
];

/** Every kind of value, and of column. */
export const VALUES = [
  ...KEYS,
  ...[-0, 127, 128, '\ud800', 'é'.repeat(1100), /a+/gi, new Map([[1, 'a']]), new Set(['b', 2])],
  ...[Uint8Array, Uint8ClampedArray, Int8Array, Uint16Array, Int16Array].map((Type) => Type.of(1, 2)),
  ...[Uint32Array, Int32Array, Float32Array, Float64Array].map((Type) => Type.of(1, 2)),
  ...[BigUint64Array.of(1n), BigInt64Array.of(-1n), new ArrayBuffer(2), new DataView(new ArrayBuffer(1))],
  Object.assign(Object.create(null), { bare: true }),
  ...[Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError]
    .map((Type) => new Type('wrong', { cause: 'why' }))
    .concat(new AggregateError([1], 'many'))
    .map((error) => Object.assign(error, { stack: 'no stack', code: 'CODE' })),
  ...[1, -300, 70_000, 0.5].map((step) => range(20).map((n) => n * step)),
  ...[range(20).map(String), range(20).map((n) => [n, `${n}`]), range(20).map((n) => ({ n, even: n % 2 === 0 }))],
];

export interface Row {
  readonly key: string;
  readonly time: number;
  readonly value: number;
}

export const START = Date.UTC(2024, 0, 4);

const rowsOf = (batch: number, count: number, salt: number): Row[] =>
  range(count).map((n) => ({
    key: batch === 0 && n === 0 ? 'early' : ('aabac'[n % 5] as string),
    time: START + batch * 60_000 + ((n * 7919 + batch * 1237 + salt) % 60_000),
    value: ((batch * count + n) * 37) % 163,
  }));

/** It closes every window, and takes part in none. */
const END: Row[] = [{ key: 'end', time: START + 30 * 86_400_000, value: 0 }];

/**
 * A minute a batch, each with one row of the batch before. The recording dies in batch 5. This side's end comes before
 * that, so the last windows close only if its latest event time has been kept.
 */
export const LEFT = [
  ...range(9).map((at) => [
    ...rowsOf(at, 16, 0),
    ...(at > 0 ? rowsOf(at - 1, 16, 0).slice(-1) : []),
    ...(at === 4 ? END : []),
  ]),
  [],
];
export const RIGHT = [...range(9).map((at) => rowsOf(at, 4, 3001)), END];
