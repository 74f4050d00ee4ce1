// The first pass: which modules the program has, what they need, and whether they can be bundled.
import { isBuiltin } from 'node:module';
import { basename, dirname, resolve } from 'node:path';
import type { BundleManifest } from '@millrace/serde';
import type { Metafile } from 'esbuild';
import { formatMessage, runEsbuild } from './esbuild.js';
import { findOptionalAddons } from './native-addons.js';
import { ownSources } from './source-text.js';

export const ENGINE_IMPORT = /^millrace($|\/)/;
const PACKAGES = 'node_modules/';

export interface SourceModule {
  /** esbuild's name for it: the path from the entry's folder. */
  readonly key: string;
  /** Stays the same wherever the project and its packages are put. */
  readonly id: string;
  readonly path: string;
  readonly isEsModule: boolean;
  readonly inPackage: boolean;
  /** False for a package's module that the program has no use for. To list it would put it in the bundle. */
  readonly isListed: boolean;
  readonly attributes: Record<string, string> | undefined;
}

export interface Survey {
  readonly modules: readonly SourceModule[];
  readonly manifest: Omit<BundleManifest, 'format' | 'owners'>;
  readonly warnings: string[];
}

function listModules(root: string, { inputs, outputs }: Metafile): SourceModule[] {
  const used = Object.values(outputs)[0]?.inputs ?? {};
  const ids = new Set<string>();
  // Shortest first, so that of two versions of a package the outer one gets the plain id.
  const keys = Object.keys(inputs).sort((a, b) => a.length - b.length || (a < b ? -1 : 1));
  return keys.flatMap((key) => {
    const file = key.replace(/ with \{.*\}$/, '');
    const inPackage = file.includes(PACKAGES);
    const asPath = file.startsWith('../') ? file : `./${file}`;
    const id = [inPackage ? file.slice(file.lastIndexOf(PACKAGES)) : asPath, asPath].find((name) => !ids.has(name));
    if (id === undefined || /^(<|\(disabled\))/.test(key)) return [];
    ids.add(id);
    const { format, with: attributes } = inputs[key] ?? {};
    const isEsModule = format === 'esm' || !/\.[cm]?[jt]sx?$|\/[^./]+$|^[^./]+$/i.test(file);
    const isListed = !inPackage || Boolean(used[key]?.bytesInOutput);
    return [{ key, id, path: resolve(root, file), isEsModule, inPackage, isListed, attributes }];
  });
}

/** For each module, the engine modules that it or anything that it imports asks for. */
function findNeeds(modules: readonly SourceModule[], inputs: Metafile['inputs']): Record<string, string[]> {
  const importers = new Map<string, string[]>();
  for (const [key, { imports }] of Object.entries(inputs)) {
    for (const { path, external } of imports) {
      if (external && !ENGINE_IMPORT.test(path)) continue;
      const name = external ? `\0${path}` : path;
      importers.set(name, [...(importers.get(name) ?? []), key]);
    }
  }
  const needs: Record<string, string[]> = {};
  for (const engine of [...importers.keys()].filter((name) => name.startsWith('\0')).sort()) {
    const reached = new Set(importers.get(engine));
    for (const key of reached) for (const importer of importers.get(key) ?? []) reached.add(importer);
    for (const { id, key } of modules) if (reached.has(key)) needs[id] = [...(needs[id] ?? []), engine.slice(1)];
  }
  return needs;
}

/** The metafile has no imported names, so they are read from the output, where esbuild has dropped the types. */
function findEngineImports(output: string, inputs: Metafile['inputs']): BundleManifest['engineImports'] {
  const found: { module: string; names: string[]; file: string }[] = [];
  let file = '';
  const pattern = /^\/\/ (.+)$|^import (\w+)?(?:, )?(?:\{([^}]*)\})? from "(millrace(?:\/[^"]*)?)";$/gm;
  for (const [, comment, whole, list = '', module] of output.matchAll(pattern)) {
    if (comment !== undefined && comment in inputs) file = comment;
    const names = list.split(',').flatMap((item) => item.trim().split(' ')[0] || []);
    if (module) found.push({ module, names: whole ? ['default', ...names] : names, file });
  }
  for (const [key, { imports }] of Object.entries(inputs)) {
    for (const { path, external } of imports) {
      const isNew = external && ENGINE_IMPORT.test(path) && !found.some(({ module }) => module === path);
      if (isNew && output.includes(`"${path}"`)) found.push({ module: path, names: [], file: key });
    }
  }
  return found;
}

export async function surveyProgram(entry: string, external: readonly string[]): Promise<Survey> {
  const root = dirname(entry);
  const { metafile, outputFiles, warnings } = await runEsbuild(root, {
    entryPoints: [entry],
    external: ['millrace', ...external],
    plugins: [ownSources(entry)],
    loader: { '.node': 'empty' },
  });
  const { inputs } = metafile;
  const optional = findOptionalAddons(root, basename(entry), inputs);
  if (optional.length > 0) {
    const survey = await surveyProgram(entry, [...external, ...optional]);
    const notes = optional.map((name) => `The optional native addon '${name}' is used only where it is installed.`);
    return { ...survey, warnings: [...survey.warnings, ...notes] };
  }

  const modules = listModules(root, metafile);
  const byKey = new Map(modules.map((module) => [module.key, module]));
  const packages: Record<string, string> = {};
  const externals = new Set<string>();
  for (const { key, inPackage } of modules) {
    for (const { path, original } of inputs[key]?.imports ?? []) {
      const target = byKey.get(path);
      if (!target) {
        const isNamed = external.some((name) => path === name || path.startsWith(`${name}/`));
        if (isNamed && !isBuiltin(path) && !ENGINE_IMPORT.test(path)) externals.add(path);
      } else if (!inPackage && target.inPackage && target.isListed && original && !/^[./]/.test(original))
        packages[original] ??= target.id;
    }
  }
  const engineImports = findEngineImports(outputFiles[0]?.text ?? '', inputs);
  const needs = findNeeds(modules, inputs);
  // TypeScript drops an import of types only, which may name a module that has no code.
  for (const [id, names] of Object.entries(needs)) {
    needs[id] = names.filter((name) => engineImports.some(({ module }) => module === name));
  }
  return {
    modules,
    manifest: { root, entry: `./${basename(entry)}`, packages, needs, engineImports, externals: [...externals].sort() },
    warnings: warnings.filter(({ location }) => !location?.file.includes(PACKAGES)).map(formatMessage),
  };
}
