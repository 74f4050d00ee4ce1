// Vitest runs modules itself, so Node knows nothing of them. Its worker's state lists them.
import { isBuiltin } from 'node:module';
import { addModule, Rank } from './export-index.js';
import { isObject } from './format.js';
import { toPath } from './frames.js';

interface VitestModule {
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

/** The modules that have run, other than the test file. */
function* evaluatedModules(): Generator<{ file: string; exports: object }> {
  const state = vitestState();
  for (const [key, module] of state?.evaluatedModules?.idToModuleMap ?? state?.moduleCache ?? []) {
    const { exports } = module;
    const file = toPath(module.meta?.externalize ?? key).replace(/\?.*/, '');
    if (isObject(exports) && module.evaluated !== false && file !== state?.filepath) yield { file, exports };
  }
}

export function indexVitestModules(idOfFile: (file: string) => string): void {
  for (const { file, exports } of evaluatedModules()) {
    if (moduleIds.has(exports)) continue;
    const builtin = isBuiltin(file);
    const id = () => (builtin ? file.replace(/^(node:)?/, 'node:') : idOfFile(file));
    moduleIds.set(exports, id);
    if (!builtin) addModule({ id, rank: Rank.file, exports: () => exports, compiled: true });
  }
}

export function findVitestModule(file: string): { exports: object } | undefined {
  return [...evaluatedModules()].find((module) => module.file === file);
}

/** The module behind one of the `__vi_import_0__` objects that stand for imports. */
export function vitestModuleId(value: object): string | undefined {
  return moduleIds.get(value)?.();
}
