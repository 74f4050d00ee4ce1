import type { Random } from './random.js';

/** Extreme lengths and counts, as fixed integers of either byte order and as varints, and floats that are no number. */
const EXTREMES = [
  ...['00', '01', '7f', '80', 'ff', 'ffff', '00000000', 'ffffffff', 'ffffff7f', '7fffffff', '80000000', '00000080'],
  ...['ffffffff07', 'ffffffff0f', 'feffffff0f', 'ffffffffffffffff7f', 'ffffffffffffffffff01', '000000000000f87f'],
  '80'.repeat(200),
].map((hex) => Buffer.from(hex, 'hex'));
const SECTOR_BYTES = 512;
/** Enough to overflow any stack, and to make quadratic work outlast the cap on time. */
const HUGE_BYTES = 300_000;

function mutateOnce(random: Random, bytes: Buffer, tokens: readonly Buffer[]): Buffer {
  const at = random.below(bytes.length + 1);
  const length = 1 + random.below(random.pick([2, 8, 64, 1024]));
  const splice = (removed: number, added: Uint8Array = Buffer.alloc(0)): Buffer =>
    Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
  const token = random.pick(tokens);
  const flip = () => splice(1, Buffer.of((bytes[at] ?? 0) ^ (1 << random.below(8))));
  const repeat = (): Buffer => {
    const unit = random.oneIn(2) || at === bytes.length ? token : bytes.subarray(at, at + 1 + random.below(4));
    const times = random.oneIn(30) ? Math.ceil(HUGE_BYTES / unit.length) : random.below(600);
    return splice(0, Buffer.alloc(times * unit.length, unit));
  };
  const zeroSector = (): Buffer => {
    const start = at - (at % SECTOR_BYTES);
    return Buffer.from(bytes).fill(0, start, Math.min(bytes.length, start + SECTOR_BYTES));
  };
  return random.pick([
    flip,
    flip,
    () => splice(1, Buffer.of(random.below(20))),
    () => splice(token.length, token),
    () => splice(1, token),
    () => splice(0, token),
    () => splice(length),
    () => splice(random.below(bytes.length - at)),
    () => splice(length, random.bytes(length)),
    () => splice(random.pick([0, length]), bytes.subarray(random.below(bytes.length)).subarray(0, length)),
    () => splice(bytes.length),
    repeat,
    zeroSector,
  ])();
}

/** One input in ten is left whole, since a reader that refused everything would pass otherwise. */
export function mutate(random: Random, original: Uint8Array, words?: readonly (string | Buffer)[]): Buffer {
  const tokens = words?.map((word) => Buffer.from(word)).filter(({ length }) => length > 0) ?? EXTREMES;
  let bytes: Buffer = Buffer.from(original);
  for (let left = random.pick([0, 1, 1, 1, 1, 1, 2, 2, 3, 5]); left > 0; left--)
    bytes = mutateOnce(random, bytes, tokens);
  return bytes;
}

export const mutateText = (random: Random, text: string, words: readonly string[]): string =>
  mutate(random, Buffer.from(text), words).toString();
