import { defineOwn } from './describe.js';
import { type Fields, KeyKind, keyKind } from './key-kind.js';

/** V8 copies a substring that is shorter than this. From here up, it points into its parent. */
const MIN_SLICE_LENGTH = 13;

/** An equal key that shares no memory with a larger string or buffer, for keeping beyond a batch. */
export function detachKey<K>(key: K): K {
  return copy(key, 0, true) as K;
}

/** An equal key that later changes to the original cannot reach. `-0` becomes `0`, as it does in a `Map`. */
export function copyKey<K>(key: K): K {
  return copy(key, 0, false) as K;
}

function copy(key: unknown, depth: number, detach: boolean): unknown {
  if (typeof key === 'string') {
    // Joining two parts writes a new flat string. Concatenation would only point at them.
    return detach && key.length >= MIN_SLICE_LENGTH ? [key[0], key.slice(1)].join('') : key;
  }
  switch (keyKind(key, depth)) {
    case KeyKind.array:
      return copyArray(key as unknown[], depth + 1, detach);
    case KeyKind.object:
      return copyFields(key as Fields, depth + 1, detach);
    case KeyKind.date:
      return new Date((key as Date).getTime());
    case KeyKind.bytes:
      return copyBytes(key as Uint8Array);
    default:
      return key === 0 ? 0 : key;
  }
}

function copyArray(key: readonly unknown[], depth: number, detach: boolean): unknown[] {
  const result = key.slice();
  for (let i = 0; i < key.length; i++) result[i] = copy(key[i], depth, detach);
  return result;
}

function copyFields(key: Fields, depth: number, detach: boolean): Fields {
  const result: Fields = Object.getPrototypeOf(key) === null ? Object.create(null) : {};
  for (const name of Object.keys(key)) {
    const value = copy(key[name], depth, detach);
    if (name === '__proto__') defineOwn(result, name, value);
    else result[name] = value;
  }
  return result;
}

/** Stays out of Node's shared buffer pool, where a few bytes would keep a whole slab alive. */
function copyBytes(key: Uint8Array): Uint8Array {
  const result = Buffer.isBuffer(key) ? Buffer.alloc(key.length) : new Uint8Array(key.length);
  result.set(key);
  return result;
}
