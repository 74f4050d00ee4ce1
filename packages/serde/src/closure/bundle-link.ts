// The contract between a bundle and the thread that loads it.
// A bundle exports its own `url` and a `link`, which its code knows as `__millrace`.
// A master keeps bundles through upgrades, so every later release must load those of each format.

export const BUNDLE_FORMAT = 1;

/** What the bundler learned about the program. Module ids are paths from the entry's folder, or `node_modules/...`. */
export interface BundleManifest {
  readonly format: number;
  /** The entry's folder on the machine that made the bundle. */
  readonly root: string;
  readonly entry: string;
  /** The module behind each package name that the user's code imports. */
  readonly packages: Readonly<Record<string, string>>;
  /** The modules that declare each top-level variable of the bundle. An empty list marks one to copy by value. */
  readonly owners: Readonly<Record<string, readonly string[]>>;
  /** The engine modules that must be ready before a module runs. */
  readonly needs: Readonly<Record<string, readonly string[]>>;
  /** Every import of an engine module, to be checked before the program starts. */
  readonly engineImports: readonly { module: string; names: readonly string[]; file: string }[];
  readonly externals: readonly string[];
}

/** What the loading thread adds to the link, before any module runs. */
export interface BundleHost {
  /** The entry file calls this first. It throws anywhere but on the driver. */
  enterEntry(): void;
  /** Every other module calls this last. */
  loaded(id: string, exports: () => unknown, isEsModule: boolean): void;
  provided(id: string): object;
  external(name: string): unknown;
  /** `import.meta`, `__dirname` and `__filename` of a file. */
  meta(pathFromRoot: string, isEntry: boolean): object;
}

export interface BundleLink extends Partial<BundleHost> {
  readonly manifest: BundleManifest;
  /** Each runs its module once, and gives a promise of its namespace or, for CommonJS, `{ exports }`. */
  readonly modules: Readonly<Record<string, () => unknown>>;
  /** Evaluates code where it sees the bundle's top-level variables. */
  readonly evaluate: (code: string) => unknown;
}
