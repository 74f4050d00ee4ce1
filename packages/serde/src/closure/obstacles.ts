// Recognises objects that a copy of their properties would not reproduce.
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { type AnyFunction, GLOBALS } from './format.js';
import { isNativeText, sourceOf, textOf } from './function-source.js';
import { findScript, inspectFunction } from './inspector.js';
import { isInBundle } from './origin.js';
import { searchExport } from './references.js';
import type { Obstacle } from './refusal.js';

export const MAKE_IT_THERE =
  'Create it inside the task (`mapPartitions` and `foreachPartition` run once for each partition), or export it from a module of its own, which each task thread loads once.';

const COPYABLE =
  /^(Object|Array|Map|Set|Date|RegExp|Number|String|Boolean|BigInt|\w*Error|\w+\d+(Clamped)?Array|TypedArray|DataView)$/;
const PLAIN_NAMES: Record<string, string> = {
  Socket: 'a socket',
  TLSSocket: 'a socket',
  Server: 'a server',
  Timeout: 'a timer',
  Immediate: 'a timer',
  FileHandle: 'an open file',
};

const verdicts = new WeakMap<object, Obstacle | undefined>();

export function constructorOf(prototype: object): AnyFunction | undefined {
  const owner: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof owner === 'function' && owner.prototype === prototype ? (owner as AnyFunction) : undefined;
}

function isNodes(type: AnyFunction): boolean {
  if (isNativeText(textOf(type))) return true;
  const reference = searchExport(type);
  if (reference) return reference.module === GLOBALS || reference.module.startsWith('node:');
  const internals = inspectFunction(type);
  if (!internals.location || isInBundle(internals)) return false;
  return findScript(internals.location.scriptId).url.startsWith('node:');
}

function judge(prototype: object): Obstacle | undefined {
  const type = constructorOf(prototype);
  if (!type) {
    const tag: unknown = Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
    const isIterator = typeof tag === 'string' && tag.endsWith('Iterator');
    return isIterator ? { what: 'an iterator', wayOut: 'Spread it into an array first.' } : undefined;
  }
  if (isNodes(type)) {
    if (COPYABLE.test(type.name) || prototype === EventEmitter.prototype) return undefined;
    const isStream = prototype instanceof process.getBuiltinModule('node:stream').Stream;
    const what = PLAIN_NAMES[type.name] ?? (isStream ? 'a stream' : `an instance of ${type.name}`);
    return { what, wayOut: MAKE_IT_THERE };
  }
  const hidden = textOf(type).includes('#') ? sourceOf(type)?.instancePrivate : undefined;
  if (hidden === undefined) return undefined;
  return {
    what: `an instance of ${type.name} with private state (\`${hidden}\`)`,
    wayOut: `Only its own class can read a #private member; TypeScript's \`private\` has no such limit. ${MAKE_IT_THERE}`,
  };
}

export function obstacleIn(value: object): Obstacle | undefined {
  let prototype: object | null = Object.getPrototypeOf(value);
  if (prototype === Object.prototype || prototype === Array.prototype) return undefined;
  if (types.isPromise(value)) return { what: 'a promise', wayOut: 'Await it first, and use its result in the task.' };
  if (types.isGeneratorObject(value)) return { what: 'a generator', wayOut: 'Spread it into an array first.' };
  if (types.isWeakMap(value))
    return { what: 'a WeakMap', wayOut: `${MAKE_IT_THERE} If the WeakMap is your own, a Map can travel.` };
  if (types.isWeakSet(value))
    return { what: 'a WeakSet', wayOut: `${MAKE_IT_THERE} If the WeakSet is your own, a Set can travel.` };
  for (; prototype; prototype = Object.getPrototypeOf(prototype)) {
    if (!verdicts.has(prototype)) verdicts.set(prototype, judge(prototype));
    const verdict = verdicts.get(prototype);
    if (verdict) return verdict;
  }
  return undefined;
}
