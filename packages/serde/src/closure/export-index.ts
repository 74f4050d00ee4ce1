// Finds the module and the name under which a value is exported, by the value's identity.
import { types } from 'node:util';
import { isObject, type Reference, WHOLE_MODULE } from './format.js';

/** When several modules export one value, the lowest rank names it: that name is the most stable. */
export const Rank = { global: 0, builtin: 1, provided: 2, package: 3, file: 4, imported: 5 } as const;

export interface LoadedModule {
  readonly id: () => string;
  readonly from?: string;
  readonly rank: number;
  readonly exports: () => unknown;
  /** Whether the exports are getters that a compiler wrote. */
  readonly compiled?: boolean;
  readonly accepts?: (value: unknown, name: string) => boolean;
}

interface Entry {
  readonly module: LoadedModule;
  readonly name: string;
  /** Whether the export still has the value. */
  readonly isCurrent: (() => boolean) | undefined;
}

const entries = new WeakMap<WeakKey, Entry>();
/** Indexed only when a look-up comes, which in most task threads is never. */
let waiting: LoadedModule[] = [];

function hasIdentity(value: unknown): value is WeakKey {
  return isObject(value) || (typeof value === 'symbol' && Symbol.keyFor(value) === undefined);
}

export function addExport(module: LoadedModule, name: string, value: unknown, isCurrent?: () => boolean): void {
  if (!hasIdentity(value)) return;
  const known = entries.get(value);
  if (!known || module.rank < known.module.rank) entries.set(value, { module, name, isCurrent });
}

export function addModule(module: LoadedModule): void {
  waiting.push(module);
}

function index(module: LoadedModule): void {
  const exports = module.exports();
  if (!isObject(exports)) return;
  addExport(module, WHOLE_MODULE, exports);
  if (Array.isArray(exports) || ArrayBuffer.isView(exports)) return;
  // Compilers export through getters. In other modules a getter loads something, or warns that it is deprecated.
  const readsGetters = module.compiled || Object.hasOwn(exports, '__esModule');
  const isNamespace = types.isModuleNamespaceObject(exports);
  for (const name of Object.getOwnPropertyNames(exports)) {
    if (typeof exports === 'function' && /^(prototype|arguments|caller)$/.test(name)) continue;
    try {
      if (!isNamespace && !readsGetters && Object.getOwnPropertyDescriptor(exports, name)?.get) continue;
      const value: unknown = Reflect.get(exports, name);
      if (module.accepts?.(value, name) === false) continue;
      addExport(module, name, value, () => Reflect.get(exports, name) === value);
    } catch {
      // Not yet initialised, in a cycle of imports. If it is ever captured, it is copied.
    }
  }
}

export function findExport(value: unknown): Reference | undefined {
  if (waiting.length > 0) {
    const modules = waiting;
    waiting = [];
    for (const module of modules) index(module);
  }
  const entry = hasIdentity(value) ? entries.get(value) : undefined;
  if (!entry || entry.isCurrent?.() === false) return undefined;
  const { module, name } = entry;
  return module.from === undefined ? { module: module.id(), name } : { module: module.id(), name, from: module.from };
}
