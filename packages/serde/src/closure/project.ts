// The program's files on disk, for code that is in no bundle. Task threads load them from the same place as the driver.
import { existsSync, realpathSync } from 'node:fs';
import { createRequire, Module, register } from 'node:module';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { isMainThread } from 'node:worker_threads';
import type { Project } from './format.js';
import { currentProgram } from './program.js';
import { findVitestModule, vitestState } from './vitest.js';

const TYPESCRIPT = /\.([cm]?ts|[jt]sx)$/;
const PACKAGES = 'node_modules/';

const evaluators = new Map<string, (code: string) => unknown>();
const fileIds = new Map<string, string>();
let project: Project | undefined;
let hasLoader = false;

function findMain(): string {
  const given = resolve(process.argv[1] ?? '[eval]');
  try {
    return createRequire(given).resolve(given);
  } catch {
    return given;
  }
}

export function currentProject(): Project {
  const manifest = currentProgram()?.manifest;
  if (manifest) return { entry: join(manifest.root, manifest.entry), transpiled: false, sourceMaps: false };
  const testFile = vitestState()?.filepath;
  if (testFile) return { entry: testFile, transpiled: true, sourceMaps: true };
  if (!project) {
    const entry = findMain();
    const transpiled = TYPESCRIPT.test(entry) || process.execArgv.some((arg) => /\btsx\b/.test(arg));
    project = { entry, transpiled, sourceMaps: process.sourceMapsEnabled };
  }
  return project;
}

/** A task thread learns the driver's project from the closures that it is sent. */
export function adoptProject(driver: Project): void {
  if (isMainThread) return;
  project = driver;
  if (driver.sourceMaps && !process.sourceMapsEnabled) process.setSourceMapsEnabled(true);
}

function findInPackages(id: string): string | undefined {
  const folders = createRequire(currentProject().entry).resolve.paths('package') ?? [];
  const file = folders.map((folder) => join(folder, id.slice(PACKAGES.length))).find(existsSync);
  return file && realpathSync(file);
}

/** The same id that the bundler gives the file. */
export function idOfFile(file: string): string {
  const { entry } = currentProject();
  const key = `${entry}\0${file}`;
  let id = fileIds.get(key);
  if (id === undefined) {
    const path = relative(dirname(entry), file).replaceAll(sep, '/');
    const inPackage = path.includes(PACKAGES) ? path.slice(path.lastIndexOf(PACKAGES)) : undefined;
    id = inPackage && findInPackages(inPackage) === file ? inPackage : path.startsWith('../') ? path : `./${path}`;
    fileIds.set(key, id);
  }
  return id;
}

/** Evaluates code as if it stood in `file`, which is where its `require` and `import()` then start from. */
export function evaluatorAt(file = fileURLToPath(import.meta.url)): (code: string) => unknown {
  let evaluate = evaluators.get(file);
  if (!evaluate) {
    // The documented way, an option of `vm.Script`, prints an experimental warning.
    const module = new Module(file) as Module & { _compile(code: string, file: string): void };
    module._compile('module.exports = (require) => (__code) => eval(__code);', file);
    evaluate = module.exports(createRequire(file)) as (code: string) => unknown;
    evaluators.set(file, evaluate);
  }
  return evaluate;
}

/** Task threads do not inherit the driver's loader, so they get one of their own. */
export function ensureLoader(file = ''): void {
  if (hasLoader || isMainThread || vitestState() || !(currentProject().transpiled || TYPESCRIPT.test(file))) return;
  hasLoader = true;
  process.setSourceMapsEnabled(true);
  register(new URL('./typescript-loader.js', import.meta.url));
}

export function importFrom(file: string, specifier: string): Promise<Record<string, unknown>> {
  ensureLoader(specifier);
  const load = evaluatorAt(file)('(specifier, options) => import(specifier, options)') as (
    ...args: unknown[]
  ) => Promise<never>;
  return specifier.endsWith('.json') ? load(specifier, { with: { type: 'json' } }) : load(specifier);
}

/** Loads a file by its id, or a package by its name. Undefined if there is no such file. */
export async function loadFromDisk(id: string): Promise<{ exports: unknown } | undefined> {
  const { entry } = currentProject();
  const isFile = id.startsWith('.') || id.startsWith(PACKAGES);
  if (!isFile) {
    const namespace = await importFrom(entry, id);
    const { default: whole } = namespace;
    const isCommonJs = Object.values(createRequire(entry).cache).some((module) => module?.exports === whole);
    return { exports: isCommonJs ? whole : namespace };
  }
  const file = id.startsWith('.') ? resolve(dirname(entry), id) : findInPackages(id);
  if (!file || !existsSync(file)) return undefined;
  const load = createRequire(entry);
  const running = load.cache[file] ?? findVitestModule(file);
  if (running) return { exports: running.exports };
  if (/\.(json|node)$/.test(file)) return { exports: load(file) };
  const namespace = await importFrom(entry, pathToFileURL(file).href);
  return { exports: load.cache[file] ? load.cache[file].exports : namespace };
}
