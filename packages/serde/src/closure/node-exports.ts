// Adds to the export index what Node itself has loaded: globals, built-in modules and CommonJS files.
import { builtinModules, createRequire } from 'node:module';
import { addExport, addModule, type LoadedModule, Rank } from './export-index.js';
import { GLOBALS, isObject } from './format.js';
import { currentProject, idOfFile } from './project.js';

/** A fixed list: a global that the program added is not there in a task, and some of Node's load code when read. */
const GLOBAL_NAMES =
  `Object Function Array Number Boolean String Symbol BigInt Date RegExp Promise Proxy Map Set WeakMap
  WeakSet WeakRef FinalizationRegistry Error AggregateError EvalError RangeError ReferenceError SyntaxError TypeError
  URIError ArrayBuffer SharedArrayBuffer DataView Int8Array Uint8Array Uint8ClampedArray Int16Array Uint16Array Int32Array
  Uint32Array Float32Array Float64Array BigInt64Array BigUint64Array JSON Math Reflect Atomics Intl WebAssembly parseInt
  parseFloat isNaN isFinite decodeURI decodeURIComponent encodeURI encodeURIComponent escape unescape eval console Buffer
  URL URLSearchParams TextEncoder TextDecoder setTimeout clearTimeout setInterval clearInterval setImmediate
  clearImmediate queueMicrotask structuredClone atob btoa fetch performance AbortController AbortSignal Event
  EventTarget`.split(/\s+/);

const { cache } = createRequire(import.meta.url);
const builtins = new Set(builtinModules);
const indexedFiles = new WeakSet<object>();
let builtinsSeen = 0;

function addGlobals(): void {
  const module: LoadedModule = { id: () => GLOBALS, rank: Rank.global, exports: () => globalThis };
  const members: [string, object][] = [];
  addExport(module, GLOBALS, globalThis);
  addExport(module, 'process.env', process.env);
  for (const name of GLOBAL_NAMES) {
    const value: unknown = Reflect.get(globalThis, name);
    addExport(module, name, value);
    if (isObject(value)) members.push([name, value]);
    if (typeof value === 'function' && value.prototype) members.push([`${name}.prototype`, value.prototype]);
  }
  for (const [path, holder] of members) {
    addExport(module, path, holder);
    for (const key of Object.getOwnPropertyNames(holder)) {
      const value: unknown = Object.getOwnPropertyDescriptor(holder, key)?.value;
      if (typeof value === 'function' || typeof value === 'symbol') addExport(module, `${path}.${key}`, value);
    }
  }
}

function addBuiltin(name: string): void {
  const id = `node:${name}`;
  // The data on `process`, such as `argv`, is the driver's own, and is copied.
  const accepts = (value: unknown) => name !== 'process' || typeof value === 'function';
  addModule({ id: () => id, rank: Rank.builtin, exports: () => process.getBuiltinModule(id), accepts });
}

export function indexNodeExports(): void {
  // Only loaded built-ins can have been captured. To load the rest would be slow, and would print warnings.
  const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };
  if (builtinsSeen === 0) {
    addGlobals();
    addBuiltin('process');
  }
  while (builtinsSeen < moduleLoadList.length) {
    const name = moduleLoadList[builtinsSeen++]?.replace(/^NativeModule (internal\/(?=\w+\/promises$))?/, '') ?? '';
    if (builtins.has(name) && !name.startsWith('_')) addBuiltin(name);
  }
  for (const file in cache) {
    const module = cache[file];
    if (!module?.loaded || indexedFiles.has(module)) continue;
    indexedFiles.add(module);
    if (file === currentProject().entry) continue;
    addModule({ id: () => idOfFile(file), rank: Rank.file, exports: () => module.exports });
  }
}
