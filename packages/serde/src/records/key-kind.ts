import { types } from 'node:util';
import { DRIVER_ONLY, MillraceError, TRAVELS_AS_HANDLE } from '@millrace/common';
import { describe, isObjectPrototype } from './describe.js';

const MAX_KEY_DEPTH = 64;

/** The kinds of key, numbered in the order in which they sort. */
export const KeyKind = {
  undefined: 0,
  null: 1,
  boolean: 2,
  number: 3,
  bigint: 4,
  string: 5,
  date: 6,
  bytes: 7,
  array: 8,
  object: 9,
} as const;
export type KeyKind = (typeof KeyKind)[keyof typeof KeyKind];

export type Fields = Record<string, unknown>;

/** The one definition of what may be a key. `depth` counts the arrays and objects around it. */
export function keyKind(key: unknown, depth: number): KeyKind {
  if (typeof key === 'string') return KeyKind.string;
  if (typeof key === 'number') return KeyKind.number;
  if (typeof key === 'object') return key === null ? KeyKind.null : objectKind(key, depth);
  if (typeof key === 'boolean') return KeyKind.boolean;
  if (typeof key === 'bigint') return KeyKind.bigint;
  if (key === undefined) return KeyKind.undefined;
  throw invalidKey(describe(key), depth);
}

function objectKind(key: object, depth: number): KeyKind {
  if (depth >= MAX_KEY_DEPTH) throw invalidKey(`a cycle, or more than ${MAX_KEY_DEPTH} levels of nesting`, depth);
  if (Array.isArray(key) && key.constructor === Array) return KeyKind.array;
  const prototype: object | null = Object.getPrototypeOf(key);
  if (prototype === Date.prototype) return KeyKind.date;
  if (prototype === Buffer.prototype || prototype === Uint8Array.prototype) return KeyKind.bytes;
  if (prototype === null || isObjectPrototype(prototype)) {
    if (DRIVER_ONLY in key || TRAVELS_AS_HANDLE in key) throw invalidKey("one of the engine's own objects", depth);
    return KeyKind.object;
  }
  // Built-ins from another realm have other prototypes, but the same names.
  const name = key.constructor?.name;
  if (name === 'Array' && Array.isArray(key)) return KeyKind.array;
  if (name === 'Date' && types.isDate(key)) return KeyKind.date;
  if (name === 'Uint8Array' && types.isUint8Array(key)) return KeyKind.bytes;
  throw invalidKey(describe(key), depth);
}

function invalidKey(what: string, depth: number): MillraceError {
  return new MillraceError('INVALID_KEY', `A key cannot ${depth === 0 ? 'be' : 'contain'} ${what}.`, {
    hint:
      'Keys compare by value. Use strings, numbers, bigints, booleans, null, undefined, dates, bytes, ' +
      'or arrays and plain objects of those: an id field, for example.',
  });
}
