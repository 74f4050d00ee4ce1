import { types } from 'node:util';
import type { AnyFunction } from '../closure/format.js';
import { isNativeText, sourceOf, textOf } from '../closure/function-source.js';
import { type Class, classOf, describe, isObjectPrototype } from './describe.js';
import { BINARY_TYPES, ERROR_TYPES } from './format.js';
import { Refusal } from './refusal.js';

/** The built-in type that an object is or extends. `type` is a position in `BINARY_TYPES` or `ERROR_TYPES`. */
export type Base =
  | { readonly kind: 'object' | 'array' | 'date' | 'map' | 'set' | 'regExp' }
  | { readonly kind: 'binary' | 'error'; readonly type: number };

/** How the objects of one prototype are copied. `owner` is set for a class that is not built in. */
export interface Layout {
  readonly base: Base;
  readonly owner?: Class;
}

export const PLAIN_DATA_HINT = 'Put only the data that you need in the record, as a plain object.';

/** What compilers turn `#private` fields into for older targets: helper calls, or a WeakMap keyed by the instance. */
const LOWERED_PRIVATE_STATE =
  /__private(Add|Get|Set)|_class_?private_?(field|method)|(?<![.\w])_\w+\.(set|add)\(this[,)]/i;

const layouts = new WeakMap<object, Layout>();

/** @throws Refusal if objects like `value` keep state that cannot be copied. */
export function layoutOf(value: object, prototype: object): Layout {
  let layout = layouts.get(prototype);
  if (!layout) {
    layout = inspect(value, prototype);
    layouts.set(prototype, layout);
  }
  return layout;
}

function inspect(value: object, prototype: object): Layout {
  if (isObjectPrototype(prototype)) return { base: { kind: 'object' } };
  if (types.isPromise(value)) {
    throw new Refusal(value, 'a promise', 'Await it first. To call an async function for each record, use mapAsync.');
  }
  const base = baseOf(value, prototype);
  if (base.kind !== 'object' && isBuiltIn(prototype.constructor)) return { base };
  const owner = classOf(prototype);
  const obstacle = owner && obstacleToCopying(prototype, base);
  if (owner && !obstacle) return { base, owner };
  throw new Refusal(value, obstacle ? `${describe(value)}, ${obstacle}` : describe(value), PLAIN_DATA_HINT);
}

function baseOf(value: object, prototype: object): Base {
  if (Array.isArray(value)) return { kind: 'array' };
  if (types.isDate(value)) return { kind: 'date' };
  if (types.isMap(value)) return { kind: 'map' };
  if (types.isSet(value)) return { kind: 'set' };
  // By name, because the built-ins of another realm are other objects.
  const named = ({ name }: { name: string }) => name === prototype.constructor?.name;
  if (types.isNativeError(value)) return { kind: 'error', type: Math.max(0, ERROR_TYPES.findIndex(named)) };
  if (!isBuiltIn(prototype.constructor)) return { kind: 'object' };
  if (types.isRegExp(value)) return { kind: 'regExp' };
  const type = BINARY_TYPES.findIndex(named);
  return type < 0 ? { kind: 'object' } : { kind: 'binary', type };
}

function obstacleToCopying(prototype: object, base: Base): string | undefined {
  for (let at: object | null = prototype; at && !isObjectPrototype(at); at = Object.getPrototypeOf(at)) {
    const owner = classOf(at);
    if (!owner) continue;
    if (!isBuiltIn(owner)) {
      if (hasPrivateMembers(owner as AnyFunction)) return 'whose #private members cannot be copied';
    } else if (base.kind === 'object') return 'whose state is held by the runtime and cannot be copied';
  }
  return undefined;
}

/** Native code, or one of the globals that Node writes in JavaScript, such as `Buffer` and `URL`. */
function isBuiltIn(owner: unknown): boolean {
  if (typeof owner !== 'function') return false;
  if (isNativeText(textOf(owner as AnyFunction))) return true;
  const global = Object.getOwnPropertyDescriptor(globalThis, owner.name);
  return owner === Buffer || (global?.enumerable === false && Reflect.get(globalThis, owner.name) === owner);
}

function hasPrivateMembers(owner: AnyFunction): boolean {
  const text = textOf(owner);
  // Parsing tells a private name from a '#' in a string. Most classes have neither, and never load the parser.
  return LOWERED_PRIVATE_STATE.test(text) || (text.includes('#') && sourceOf(owner)?.instancePrivate !== undefined);
}
