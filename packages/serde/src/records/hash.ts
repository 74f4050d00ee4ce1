import { unreachable } from '@millrace/common';
import { type Fields, KeyKind, keyKind } from './key-kind.js';

/** Checkpoints place state by this hash. Any change to a result in this file needs a new version. */
export const KEY_HASH_VERSION = 1;

const GOLDEN = 0x9e3779b1 | 0;
export const STRING_SEED = 0x2f6b1d35;
const INT_SEED = 0x51c7a9e3;

const bits = new DataView(new ArrayBuffer(8));

/** MurmurHash3's finaliser: a bijection in which every input bit reaches every output bit. */
function mix(hash: number): number {
  let h = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b | 0);
  h = Math.imul(h ^ (h >>> 13), 0xc2b2ae35 | 0);
  return h ^ (h >>> 16);
}

/** Folds 32 bits into a running hash. The order of steps matters. */
function step(hash: number, word: number): number {
  const h = Math.imul(hash ^ word, GOLDEN);
  return h ^ (h >>> 15);
}

/** The parts of `hashString`, for a loop that has more to do with each code unit. */
export function addCodeUnit(hash: number, unit: number): number {
  return Math.imul(hash ^ unit, GOLDEN);
}

export function endString(hash: number, length: number): number {
  return mix(hash ^ length);
}

export function hashString(key: string): number {
  const length = key.length;
  let h = STRING_SEED;
  for (let i = 0; i < length; i++) h = addCodeUnit(h, key.charCodeAt(i));
  return endString(h, length);
}

/** For 32-bit integers, no two of which share a hash. */
export function hashInt(key: number): number {
  return mix(key ^ INT_SEED);
}

/**
 * A 32-bit signed hash that is the same in every process and release, and the same for equal keys.
 * @throws `INVALID_KEY` for anything that cannot be a key.
 */
export function hashKey(key: unknown): number {
  return hashPart(key, 0);
}

function hashPart(key: unknown, depth: number): number {
  if (typeof key === 'string') return hashString(key);
  if (typeof key === 'number' && (key | 0) === key) return hashInt(key);
  return hashOther(key, depth);
}

function hashOther(key: unknown, depth: number): number {
  const kind = keyKind(key, depth);
  const seed = Math.imul(kind + 1, GOLDEN);
  switch (kind) {
    case KeyKind.array:
      return hashArray(seed, key as unknown[], depth + 1);
    case KeyKind.object:
      return hashFields(seed, key as Fields, depth + 1);
    case KeyKind.number:
      return hashDouble(seed, key as number);
    case KeyKind.date:
      return hashDouble(seed, (key as Date).getTime());
    case KeyKind.bigint:
      return hashBigInt(seed, key as bigint);
    case KeyKind.bytes:
      return hashBytes(seed, key as Uint8Array);
    case KeyKind.string:
      return hashString(key as string);
    case KeyKind.boolean:
    case KeyKind.null:
    case KeyKind.undefined:
      return mix(key ? seed ^ 1 : seed);
    default:
      return unreachable(kind);
  }
}

function hashArray(seed: number, key: readonly unknown[], depth: number): number {
  let h = seed;
  for (let i = 0; i < key.length; i++) h = step(h, hashPart(key[i], depth));
  return mix(h ^ key.length);
}

/** A sum, so that the order of properties does not matter. */
function hashFields(seed: number, key: Fields, depth: number): number {
  let sum = seed;
  for (const name of Object.keys(key)) {
    sum = (sum + mix(step(step(seed, hashString(name)), hashPart(key[name], depth)))) | 0;
  }
  return mix(sum);
}

function hashDouble(seed: number, key: number): number {
  // NaN has many bit patterns.
  if (Number.isNaN(key)) return mix(seed);
  bits.setFloat64(0, key);
  return hashBits(seed);
}

function hashBigInt(seed: number, key: bigint): number {
  if (BigInt.asIntN(64, key) !== key) return mix(step(seed, hashString(key.toString(16))));
  bits.setBigInt64(0, key);
  return hashBits(seed);
}

function hashBits(seed: number): number {
  return mix(step(step(seed, bits.getInt32(0)), bits.getInt32(4)));
}

function hashBytes(seed: number, key: Uint8Array): number {
  let h = seed;
  for (let i = 0; i < key.length; i++) h = Math.imul(h ^ (key[i] as number), GOLDEN);
  return mix(h ^ key.length);
}
