// The second pass: ties each module to the thread that will load the bundle, through `__millrace`.
import type { Plugin } from 'esbuild';
import { escapeRegExp, readSource } from './source-text.js';
import { ENGINE_IMPORT, type SourceModule, type Survey } from './survey.js';

export const PRELUDE = [
  "import { createRequire as __millrace_require } from 'node:module';",
  'const require = __millrace_require(import.meta.url), __millrace = {};',
].join('\n');

/** esbuild takes every stand-in for CommonJS, and would hide the default export of one that is an ES module. */
export const KEEP_NAMESPACES = `if (typeof __toESM === 'function') {
  __toESM = ((wrap) => (module, mode) => (module?.[Symbol.toStringTag] === 'Module' ? module : wrap(module, mode)))(__toESM);
}`;

/** The namespace of the modules that stand in for the engine's and for external packages. */
export const STAND_IN = 'millrace';

const MAIN_TEST = /require\.main\s*[!=]==?\s*module\b|\bmodule\s*[!=]==?\s*require\.main/;

const quote = JSON.stringify;

export function moduleTable({ modules }: Survey): string {
  const rows = modules
    .filter(({ isListed }) => isListed)
    .map(({ id, path, isEsModule, attributes }) => {
      const options = attributes ? `, { with: ${quote(attributes)} }` : '';
      return `${quote(id)}: () => ${isEsModule ? `import(${quote(path)}${options})` : `({ exports: require(${quote(path)}) })`},`;
    });
  return `__millrace.modules = {\n${rows.join('\n')}\n};`;
}

/** Adds to the start of the first line and after the last, so that every line keeps its number. */
function wrap(text: string, module: SourceModule, isEntry: boolean): string {
  const { id, key, path, isEsModule, isListed } = module;
  let head = '';
  let tail = '';
  if (isEntry) head += `__millrace.enterEntry(); __millrace.main = ${isEsModule ? '{}' : 'module'};`;
  else if (isListed && isEsModule) {
    // First, because after another import's top-level await the module would wait for itself.
    head += `import * as __millrace_self from ${quote(path)};`;
    tail = `\n;__millrace.loaded(${quote(id)}, () => __millrace_self, true);`;
  } else if (isListed) tail = `\n;__millrace.loaded(${quote(id)}, () => module.exports, false);`;
  if (/import\.meta|__dirname|__filename/.test(text)) {
    head += `var __millrace_meta = __millrace.meta(${quote(key)}, ${isEntry});`;
  }
  // TypeScript that is usually compiled to CommonJS has both `import` and this test.
  if (isEsModule && MAIN_TEST.test(text)) head += `var module = ${isEntry ? '__millrace.main' : '{}'};`;
  return head + text + tail;
}

function standIn(path: string): string {
  if (ENGINE_IMPORT.test(path)) return `module.exports = __millrace.provided(${quote(path)});`;
  return `module.exports = __millrace.external(${quote(path)});`;
}

/** Fills `texts` with each module's source, by key. */
export function instrument({ modules, manifest }: Survey, texts: Map<string, string>): Plugin {
  const byPath = new Map(modules.map((module) => [module.path, module]));
  const externals = manifest.externals.map((name) => `|^${escapeRegExp(name)}$`).join('');
  return {
    name: 'millrace',
    setup(bundler) {
      bundler.onResolve({ filter: new RegExp(ENGINE_IMPORT.source + externals) }, ({ path }) => ({
        path,
        namespace: STAND_IN,
      }));
      bundler.onLoad({ filter: /./, namespace: STAND_IN }, ({ path }) => ({ contents: standIn(path) }));
      bundler.onLoad({ filter: /./, namespace: 'file' }, async ({ path }) => {
        const module = byPath.get(path);
        const source = module && (await readSource(path));
        if (!source) return undefined;
        texts.set(module.key, source.contents);
        return { ...source, contents: wrap(source.contents, module, module.id === manifest.entry) };
      });
    },
  };
}
