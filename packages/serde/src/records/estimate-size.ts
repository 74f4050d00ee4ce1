import { types } from 'node:util';

// Sizes on a 64-bit V8 without pointer compression, which is how Node is built.
const POINTER_BYTES = 8;
const HEADER_BYTES = 16;
const OBJECT_BYTES = 24;
const ARRAY_BYTES = 48;
const DATE_BYTES = 96;
const BINARY_BYTES = 184;
const COLLECTION_BYTES = 160;
const MAP_ENTRY_BYTES = 40;
const SET_ENTRY_BYTES = 28;
const DICTIONARY_ENTRY_BYTES = 48;
/** V8 keeps an object with more properties than this as a hash table. */
const MAX_FAST_PROPERTIES = 128;

const MAX_VISITS = 2048;
const MAX_SAMPLES = 32;
const MAX_DEPTH = 32;
/** Stepping by this fraction spreads samples evenly, and never falls in step with a pattern in the data. */
const GOLDEN_FRACTION = 0.6180339887498949;

/**
 * Roughly how many bytes of memory a value holds, for deciding when to spill. It samples large collections and
 * visits a bounded number of values, so it can miss a rare huge element. Shared objects count at each use.
 */
export function estimateSize(value: unknown): number {
  return Math.ceil(POINTER_BYTES + sizeOf(value, MAX_VISITS, []));
}

/** `visits` is this value's share of the work, which it divides among its parts. */
function sizeOf(value: unknown, visits: number, ancestors: object[]): number {
  if (typeof value === 'string') return sizeOfString(value);
  if (typeof value === 'number') return (value | 0) === value ? 0 : HEADER_BYTES;
  if (typeof value === 'bigint') return sizeOfBigInt(value);
  if (typeof value !== 'object' || value === null || ancestors.includes(value)) return 0;
  if (ArrayBuffer.isView(value) || value instanceof ArrayBuffer) return BINARY_BYTES + value.byteLength;
  if (value instanceof Date) return DATE_BYTES;
  ancestors.push(value);
  const size = sizeOfContainer(value, ancestors.length < MAX_DEPTH ? visits : 0, ancestors);
  ancestors.pop();
  return size;
}

function sizeOfContainer(value: object, visits: number, ancestors: object[]): number {
  if (Array.isArray(value)) {
    // An array of nothing but numbers holds them unboxed.
    const unboxed = typeof value[0] === 'number' && typeof value[value.length - 1] === 'number' && value.length > 2;
    const parts = sizeOfParts(value, value.length, visits, ancestors);
    const boxes = unboxed ? Math.min(parts, value.length * HEADER_BYTES) : 0;
    return ARRAY_BYTES + value.length * POINTER_BYTES + parts - boxes;
  }
  if (types.isMap(value)) {
    const keys = sizeOfParts(firstOf(value.keys()), value.size, visits / 2, ancestors);
    const values = sizeOfParts(firstOf(value.values()), value.size, visits / 2, ancestors);
    return COLLECTION_BYTES + value.size * MAP_ENTRY_BYTES + keys + values;
  }
  if (types.isSet(value)) {
    const members = sizeOfParts(firstOf(value.values()), value.size, visits, ancestors);
    return COLLECTION_BYTES + value.size * SET_ENTRY_BYTES + members;
  }
  if (visits < 1) return OBJECT_BYTES;
  const fields = Object.values(value);
  const fieldBytes = fields.length > MAX_FAST_PROPERTIES ? DICTIONARY_ENTRY_BYTES + OBJECT_BYTES : POINTER_BYTES;
  return OBJECT_BYTES + fields.length * fieldBytes + sizeOfParts(fields, fields.length, visits, ancestors);
}

/** The size of `total` values, of which `parts` are all or some. */
function sizeOfParts(parts: readonly unknown[], total: number, visits: number, ancestors: object[]): number {
  const samples = Math.min(parts.length, MAX_SAMPLES, Math.floor(visits));
  if (samples === 0) return 0;
  let sum = 0;
  for (let i = 0; i < samples; i++) {
    const at = samples === parts.length ? i : Math.floor(((i * GOLDEN_FRACTION) % 1) * parts.length);
    sum += sizeOf(parts[at], visits / samples, ancestors);
  }
  return (sum / samples) * total;
}

function firstOf(values: Iterable<unknown>): unknown[] {
  const first: unknown[] = [];
  for (const value of values) if (first.push(value) === MAX_SAMPLES) break;
  return first;
}

function sizeOfString(value: string): number {
  const wide = value.charCodeAt(0) > 0xff || value.charCodeAt(value.length >> 1) > 0xff;
  return HEADER_BYTES + Math.ceil((value.length * (wide ? 2 : 1)) / POINTER_BYTES) * POINTER_BYTES;
}

function sizeOfBigInt(value: bigint): number {
  let bits = 64;
  while (BigInt.asIntN(bits, value) !== value) bits *= 2;
  return HEADER_BYTES + bits / 8;
}
