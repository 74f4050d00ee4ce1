// The bundled program of this thread.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { errorCode, MillraceError, nearMiss, required, setProgramFolder } from '@millrace/common';
import { BUNDLE_FORMAT, type BundleHost, type BundleLink, type BundleManifest } from './bundle-link.js';
import { addModule, Rank } from './export-index.js';
import { decodeSourceMapUrl, mapBundleFrames } from './frames.js';
import type { Scope } from './inspector.js';
import { loadProvided, providedNow } from './provided.js';

const SOURCE_MAP_MARK = '\n//# sourceMappingURL=';

let current: Program | undefined;

export const currentProgram = (): Program | undefined => current;
export const isBundleScope = (scope: Scope): boolean => '__millrace' in scope.object;

export class Program {
  readonly link: BundleLink;
  readonly manifest: BundleManifest;
  readonly #path: string;
  readonly #owners: ReadonlyMap<string, readonly string[]>;
  readonly #packageNames: ReadonlyMap<string, string>;
  readonly #readers = new Map<string, () => unknown>();
  #text: string | undefined;
  #sourceMap: string | undefined;
  #mayRunEntry = false;

  constructor(path: string, link: BundleLink) {
    this.#path = path;
    this.link = link;
    this.manifest = link.manifest;
    this.#owners = new Map(Object.entries(link.manifest.owners));
    this.#packageNames = new Map(Object.entries(link.manifest.packages).map(([name, id]) => [id, name]));
    const host: BundleHost = {
      enterEntry: () => this.#enterEntry(),
      loaded: (id, exports, compiled) => {
        const name = this.#packageNames.get(id);
        addModule({ id: () => name ?? id, rank: name ? Rank.package : Rank.file, exports, compiled });
      },
      provided: providedNow,
      external: (name) => this.#external(name),
      meta: (file, main) => {
        const filename = resolve(this.manifest.root, file);
        return { url: pathToFileURL(filename).href, filename, dirname: dirname(filename), main };
      },
    };
    Object.assign(link, host);
  }

  get text(): string {
    this.#text ??= readFileSync(this.#path, 'utf8');
    return this.#text;
  }

  get sourceMap(): string {
    this.#sourceMap ??= decodeSourceMapUrl(this.text.slice(this.text.lastIndexOf(SOURCE_MAP_MARK)));
    return this.#sourceMap;
  }

  /** Whether a function from outside the bundle, with these scopes, can only be the engine's or Node's. */
  isSelfContained(scopes: readonly Scope[]): boolean {
    return this.manifest.externals.length === 0 && !scopes.some(isBundleScope);
  }

  /** The modules to load before a top-level variable is used in place, or undefined if it travels by value. */
  modulesBehind(variable: string): readonly string[] | undefined {
    const owners = this.#owners.get(variable);
    return owners?.length === 0 ? undefined : (owners ?? []);
  }

  read(variable: string): unknown {
    const reader = this.#readers.get(variable) ?? (this.link.evaluate(`() => ${variable}`) as () => unknown);
    this.#readers.set(variable, reader);
    return reader();
  }

  has(id: string): boolean {
    const { packages, externals } = this.manifest;
    return Object.hasOwn(this.link.modules, id) || Object.hasOwn(packages, id) || externals.includes(id);
  }

  /** The exports come boxed, since they may have a `then`. */
  async load(name: string): Promise<{ exports: unknown }> {
    if (this.manifest.externals.includes(name)) return { exports: this.#external(name) };
    const id = Object.hasOwn(this.manifest.packages, name) ? (this.manifest.packages[name] as string) : name;
    for (const needed of this.manifest.needs[id] ?? []) await loadProvided(needed);
    const loaded = required(this.link.modules[id], `module ${id}`)();
    return loaded instanceof Promise ? { exports: await loaded } : (loaded as { exports: unknown });
  }

  async runEntry(): Promise<Record<string, unknown>> {
    for (const { module, names, file } of this.manifest.engineImports) {
      const namespace = await loadProvided(module, file);
      const unknown = names.find((name) => !(name in namespace));
      if (unknown === undefined) continue;
      const near = nearMiss(unknown, Object.keys(namespace));
      throw new MillraceError('EXPORT_NOT_FOUND', `${file}: '${module}' has no export named '${unknown}'.`, {
        hint: near ? `Did you mean '${near}'?` : `Its exports are ${Object.keys(namespace).join(', ')}.`,
      });
    }
    this.#mayRunEntry = true;
    return (await this.load(this.manifest.entry)).exports as Record<string, unknown>;
  }

  #enterEntry(): void {
    if (this.#mayRunEntry) return;
    throw new MillraceError('ENTRY_IMPORTED', `A task needs a module that imports the entry, ${this.manifest.entry}.`, {
      hint: 'The entry file runs on the driver only. Move what the two share into a module of its own.',
    });
  }

  #external(name: string): unknown {
    // `require` falls back on NODE_PATH by itself.
    const load = createRequire(join(this.manifest.root, this.manifest.entry));
    try {
      load.resolve(name);
    } catch (error) {
      if (errorCode(error) !== 'MODULE_NOT_FOUND') {
        const message = `The external package '${name}' cannot be loaded with require().`;
        throw new MillraceError('EXTERNAL_NOT_LOADABLE', message, { hint: 'Let it be bundled instead.', cause: error });
      }
      throw new MillraceError(
        'EXTERNAL_NOT_FOUND',
        `The external package '${name}' is not installed on this machine.`,
        {
          hint: `Install it under ${this.manifest.root}, or in a folder on the NODE_PATH of each worker.`,
        },
      );
    }
    const exports: unknown = load(name);
    addModule({ id: () => name, rank: Rank.package, exports: () => exports });
    return exports;
  }
}

/** Makes a bundle's modules loadable in this thread, and runs none of them. Only the driver calls `runEntry`. */
export async function loadProgram(bundlePath: string): Promise<{ runEntry(): Promise<Record<string, unknown>> }> {
  const { link, url }: { link: BundleLink; url: string } = await import(pathToFileURL(bundlePath).href);
  if (link.manifest.format !== BUNDLE_FORMAT) {
    const message = `The program's bundle has format ${link.manifest.format}, and this release reads ${BUNDLE_FORMAT}.`;
    throw new MillraceError('UNKNOWN_FORMAT', message, { hint: 'Submit the program again, with this release.' });
  }
  const program = current?.link === link ? current : new Program(bundlePath, link);
  current = program;
  setProgramFolder(dirname(join(program.manifest.root, program.manifest.entry)));
  mapBundleFrames(url, () => program.sourceMap);
  return { runEntry: () => program.runEntry() };
}
