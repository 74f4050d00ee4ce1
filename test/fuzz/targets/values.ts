// Sound records to encode.
import type { Random } from '../random.js';

const NAMES = ['id', 'name', 'length', 'size', '__proto__', 'message', 'é', ''];
const STRINGS = ['', 'word', 'naïve', '😀', '\ud800', 'x'.repeat(70)];
const NUMBERS = [0, -0, 1, 127, 300, -40_000, 2 ** 40, 0.1, Number.NaN];

export function anyValue(random: Random, depth = 3): unknown {
  const inner = () => anyValue(random, depth - 1);
  const leaves: (() => unknown)[] = [
    () => random.pick(STRINGS),
    () => random.pick(NUMBERS),
    () => random.pick([null, undefined, true, false, 5n, -(2n ** 70n)]),
    () => random.pick([new Date(86_400_000), /a+b/gi, Buffer.from('abc'), Float64Array.of(1, 2), new ArrayBuffer(3)]),
  ];
  const branches: (() => unknown)[] = [
    () => random.list(4, inner),
    () => random.list(20, () => random.pick(NUMBERS)),
    () => random.list(40, (id) => ({ id, name: random.pick(STRINGS) })),
    () => random.list(12, (index) => [random.pick(STRINGS), index]),
    () => Object.fromEntries(random.list(4, () => [random.pick(NAMES), inner()])),
    () => new Map(random.list(3, (index) => [index, inner()])),
    () => new Set(random.list(3, () => random.pick(STRINGS))),
    () => Object.assign(new RangeError('wrong'), { stack: 'here', detail: inner() }),
  ];
  return random.pick(depth === 0 ? leaves : [...leaves, ...branches])();
}

export const anyRecords = (random: Random): unknown[] => [anyValue(random), ...random.list(4, () => anyValue(random))];
