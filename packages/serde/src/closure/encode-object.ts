// Describes the data in a closure: every object that is not a function.
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { findExport } from './export-index.js';
import { type AnyFunction, type GraphNode, isObject, type Slot, WHOLE_MODULE } from './format.js';
import { textOf } from './function-source.js';
import type { Graph } from './graph.js';
import { inspectFunction } from './inspector.js';
import { constructorOf, MAKE_IT_THERE, obstacleIn } from './obstacles.js';
import { searchExport } from './references.js';
import { cannotTravel, type Trail } from './refusal.js';

const INTL_TYPE = /^Intl\.(Collator|NumberFormat|DateTimeFormat|PluralRules|RelativeTimeFormat|ListFormat|Segmenter)$/;
const INTEROP_GETTER = /^\(\) ?=> ?from\[key\]$/;

const interopSources = new WeakMap<object, unknown>();

/** Objects whose state is hidden, but which their constructor can make again. */
function describeRebuilt(value: object): GraphNode | undefined {
  const prototype: unknown = Object.getPrototypeOf(value);
  const make = (type: string, ...args: Slot[]) => ({ kind: 'constructed', type, args }) as const;
  if (prototype === Buffer.prototype) return { kind: 'bytes', bytes: value as Buffer, as: 'Buffer' };
  if (types.isArrayBuffer(value)) return { kind: 'bytes', bytes: new Uint8Array(value), as: 'ArrayBuffer' };
  if (prototype === URL.prototype) return make('URL', String(value));
  if (prototype === URLSearchParams.prototype) return make('URLSearchParams', String(value));
  if (prototype === TextEncoder.prototype) return make('TextEncoder');
  if (value instanceof TextDecoder) {
    return { ...make('TextDecoder', value.encoding), options: { fatal: value.fatal, ignoreBOM: value.ignoreBOM } };
  }
  const tag = isObject(prototype) && Object.getOwnPropertyDescriptor(prototype, Symbol.toStringTag)?.value;
  if (typeof tag !== 'string' || !INTL_TYPE.test(tag)) return undefined;
  const options = (value as Intl.Collator).resolvedOptions();
  return { ...make(tag, options.locale), options };
}

/** The module inside the wrapper that esbuild, and so tsx, makes when a CommonJS module is imported. */
function interopSource(value: object): unknown {
  if (interopSources.has(value)) return interopSources.get(value);
  // At most `__esModule` and `default` come before the getters.
  const keys = Object.getOwnPropertyNames(value);
  const getter = keys
    .slice(0, 3)
    .map((key) => Object.getOwnPropertyDescriptor(value, key)?.get)
    .find(Boolean);
  if (!getter || !INTEROP_GETTER.test(textOf(getter))) return undefined;
  const source = inspectFunction(getter).scopes.find((scope) => 'from' in scope.object)?.object.from;
  interopSources.set(value, source);
  return source;
}

function hasHoles(array: unknown[]): boolean {
  return array.includes(undefined) && array.findIndex((_, index) => !(index in array)) >= 0;
}

function describeArray(graph: Graph, value: unknown[], trail: Trail | undefined): GraphNode {
  // Listing the keys of a large array is slow, and counting its values is not.
  const isDense = !Object.isSealed(value) && Object.values(value).length === value.length && !hasHoles(value);
  const items = isDense ? Array.from(value, (item, index) => graph.slot(item, trail, index)) : [];
  const keys = isDense ? Object.getOwnPropertySymbols(value) : Reflect.ownKeys(value);
  return { kind: 'array', items, ...graph.shape(value, trail, keys, Array.prototype) };
}

function ownKeysOf(value: object, trail: Trail | undefined): (string | symbol)[] {
  const keys = Reflect.ownKeys(value);
  if (typeof keys.at(-1) !== 'symbol') return keys;
  const prototype: object | null = Object.getPrototypeOf(value);
  const type = prototype && prototype !== Object.prototype ? constructorOf(prototype) : undefined;
  return keys.filter((key) => {
    if (typeof key === 'string' || Symbol.keyFor(key) !== undefined || findExport(key)) return true;
    // An emitter works without these.
    if (value instanceof EventEmitter && /^(kCapture|shapeMode)$/.test(key.description ?? '')) return false;
    if (!type || !searchExport(type)) return true;
    // The class's module makes another symbol when a task loads it, and would not find the state.
    const what = `an instance of ${type.name} with private state (under ${String(key)})`;
    throw cannotTravel(trail, { what, wayOut: MAKE_IT_THERE });
  });
}

function describeBuiltIn(graph: Graph, value: object, trail: Trail | undefined): GraphNode | undefined {
  const shape = (usual: unknown, keys = ownKeysOf(value, trail)) => graph.shape(value, trail, keys, usual);
  const make = (type: string, args: Slot[], keys?: string[]) =>
    ({ kind: 'constructed', type, args, ...shape(Reflect.get(globalThis, type).prototype, keys) }) as const;
  if (types.isMap(value)) {
    const items: Slot[] = [];
    for (const [key, item] of Map.prototype.entries.call(value)) {
      const step = isObject(item) && { suffix: `.get(${typeof key === 'string' ? JSON.stringify(key) : '...'})` };
      items.push(graph.slot(key, trail, { suffix: '.keys()' }), graph.slot(item, trail, step || undefined));
    }
    return { kind: 'map', items, ...shape(Map.prototype) };
  }
  if (types.isSet(value)) {
    const items = Array.from(Set.prototype.values.call(value), (item, index) => graph.slot(item, trail, index));
    return { kind: 'set', items, ...shape(Set.prototype) };
  }
  if (types.isDate(value)) return make('Date', [Date.prototype.getTime.call(value)]);
  if (types.isRegExp(value)) return make('RegExp', [value.source, value.flags]);
  if (types.isBoxedPrimitive(value)) {
    return { kind: 'constructed', type: 'Object', args: [graph.slot(value.valueOf(), trail)] };
  }
  if (types.isNativeError(value)) {
    // Newer versions of V8 keep the stack behind a native accessor.
    const keys = ownKeysOf(value, trail).filter((key) => key !== 'stack');
    const rest = shape(Error.prototype, keys);
    return { kind: 'error', stack: String(value.stack), ...rest };
  }
  if (!ArrayBuffer.isView(value)) return undefined;
  const type = String(Reflect.get(value, Symbol.toStringTag));
  const length = types.isTypedArray(value) ? value.length : value.byteLength;
  return make(type, [graph.slot(value.buffer, trail, 'buffer'), value.byteOffset, length], []);
}

function describeNamespace(graph: Graph, value: Record<string, unknown>, trail: Trail | undefined): GraphNode {
  const whole = findExport(value.default);
  if (whole?.name === WHOLE_MODULE)
    return { kind: 'interop', of: graph.slot(value.default, trail), wholeIsDefault: true };
  // Finding one function's module names the other exports too.
  for (const item of Object.values(value)) searchExport(item);
  return { kind: 'object', ...graph.shape(value, trail, Object.keys(value), Object.prototype) };
}

export function describeObject(graph: Graph, value: object, trail: Trail | undefined): GraphNode {
  const prototype: unknown = Object.getPrototypeOf(value);
  const source = Array.isArray(value) || ArrayBuffer.isView(value) ? undefined : interopSource(value);
  if (findExport(source)) {
    const wholeIsDefault = Object.getOwnPropertyDescriptor(value, 'default')?.value === source;
    return { kind: 'interop', of: graph.slot(source, trail), wholeIsDefault };
  }
  if (types.isModuleNamespaceObject(value)) return describeNamespace(graph, value as Record<string, unknown>, trail);
  const isPlain = prototype === Object.prototype;
  const rebuilt = isPlain ? undefined : describeRebuilt(value);
  if (rebuilt) return rebuilt;
  const obstacle = obstacleIn(value);
  if (obstacle) throw cannotTravel(trail, obstacle);
  if (Array.isArray(value)) return describeArray(graph, value, trail);
  const builtIn = isPlain ? undefined : describeBuiltIn(graph, value, trail);
  if (builtIn) return builtIn;
  const keys = ownKeysOf(value, trail);
  const kept = types.isArgumentsObject(value) ? keys.filter((key) => key !== 'callee') : keys;
  return { kind: 'object', ...graph.shape(value, trail, kept, Object.prototype) };
}

/** The prototype that holds `method`, and its key there, if an object inherits it. */
export function findMethod(self: unknown, method: AnyFunction): { holder: object; key: string | symbol } | undefined {
  for (let holder = self; isObject(holder) && !types.isProxy(holder); holder = Object.getPrototypeOf(holder)) {
    if (!constructorOf(holder) && typeof holder !== 'function') continue;
    const within = holder;
    const key = Reflect.ownKeys(holder).find((key) => Object.getOwnPropertyDescriptor(within, key)?.value === method);
    if (key !== undefined) return { holder, key };
  }
  return undefined;
}
