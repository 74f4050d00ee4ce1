// Vitest runs modules itself, so Node knows nothing of them. Its worker's state lists them.
import { isBuiltin } from 'node:module';
import { addModule, Rank } from './export-index.js';
import { isObject } from './format.js';
import { toPath } from './frames.js';

interface VitestModule {
  readonly id?: string;
  readonly exports?: unknown;
  readonly evaluated?: boolean;
  readonly meta?: { readonly externalize?: string };
}

interface VitestState {
  readonly filepath?: string;
  readonly config?: { readonly root?: string };
  readonly evaluatedModules?: { readonly idToModuleMap: Map<string, VitestModule> };
  /** Before version 4. */
  readonly moduleCache?: Map<string, VitestModule>;
}

const moduleIds = new WeakMap<object, () => string>();

export function vitestState(): VitestState | undefined {
  return Reflect.get(globalThis, '__vitest_worker__');
}

export function indexVitestModules(idOfFile: (file: string) => string): void {
  const state = vitestState();
  for (const [key, module] of state?.evaluatedModules?.idToModuleMap ?? state?.moduleCache ?? []) {
    const { exports } = module;
    if (!isObject(exports) || module.evaluated === false || moduleIds.has(exports)) continue;
    const file = toPath(module.meta?.externalize ?? key).replace(/\?.*/, '');
    if (file === state?.filepath) continue;
    const builtin = isBuiltin(file);
    const id = () => (builtin ? file.replace(/^(node:)?/, 'node:') : idOfFile(file));
    moduleIds.set(exports, id);
    if (!builtin) addModule({ id, rank: Rank.file, exports: () => exports, compiled: true });
  }
}

/** The module behind one of the `__vi_import_0__` objects that stand for imports. */
export function vitestModuleId(value: object): string | undefined {
  return moduleIds.get(value)?.();
}
