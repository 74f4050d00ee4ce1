// A closure as data: a table of nodes, one for each object in the graph, and the code of its functions.

export type AnyFunction = (...args: never[]) => unknown;

/** A primitive as it is, or the index of a node. */
export type Slot = string | number | bigint | boolean | null | undefined | readonly [node: number];

/** The `name` of a reference to a whole module. */
export const WHOLE_MODULE = '*';
/** The `module` of a reference to a global. Its name is a dotted path. */
export const GLOBALS = 'globalThis';

export interface Reference {
  readonly module: string;
  readonly name: string;
  /** When set, `module` is a specifier as this file imports it. */
  readonly from?: string;
}

export const Flag = { writable: 1, enumerable: 2, configurable: 4, accessor: 8, ordinary: 7 } as const;

/** The state that any object may have, whatever its kind. */
export interface Shape {
  proto?: Slot;
  keys?: Slot[];
  /** A value or a getter for each key. */
  values?: Slot[];
  /** By position in `keys`, for the properties that plain assignment would not reproduce. */
  special?: Map<number, { flags: number; setter: Slot }>;
  locked?: boolean;
}

export interface FunctionNode extends Shape {
  kind: 'function';
  code: number;
  variables: Slot[];
  /** An arrow's `this`, or a class's parent. */
  outer?: Slot;
  /** An arrow's `arguments`. */
  args?: Slot[];
  /** Set for a class, which has one copy in each thread. */
  identity?: string;
}

export type GraphNode =
  | { kind: 'export'; reference: Reference }
  | { kind: 'handle'; index: number }
  | { kind: 'member'; of: Slot; key: Slot }
  /** The prototype of an exported class, with the methods that an instance may rely on. */
  | { kind: 'exportedPrototype'; of: Slot; methods: string[] }
  | { kind: 'symbol'; description: string | undefined; identity?: string }
  /** A CommonJS module as an `import` statement sees it. */
  | { kind: 'interop'; of: Slot; wholeIsDefault: boolean }
  | { kind: 'importer'; file: string; root: string }
  | { kind: 'bytes'; bytes: Uint8Array; as: 'Buffer' | 'ArrayBuffer' }
  | FunctionNode
  | (Shape &
      (
        | { kind: 'object' }
        | { kind: 'error'; stack: string }
        | { kind: 'prototype'; of: Slot }
        | { kind: 'array'; items: Slot[] }
        | { kind: 'map'; items: Slot[] }
        | { kind: 'set'; items: Slot[] }
        | { kind: 'constructed'; type: string; args: Slot[]; options?: object }
        | { kind: 'bound'; target: Slot; self: Slot; args: Slot[] }
      ));

/** Lines and columns count from zero. */
export interface Position {
  readonly line: number;
  readonly column: number;
}

/** Text that was added to a function at a position in it. */
export interface Insertion extends Position {
  readonly length: number;
}

/** Where a function's text starts, in the bundle (`BUNDLE_SCRIPT`) or in the script at a URL. */
export interface Origin extends Position {
  readonly script: string;
}

export const BUNDLE_SCRIPT = 'bundle';

export interface Code {
  readonly hash: string;
  /** Evaluates to a `Maker`. The function's own text starts on the second line. */
  readonly text: string;
  /** `BUNDLE_SCRIPT`, or the file that `require` and `import()` start from. Unset for the engine. */
  readonly host: string | undefined;
  /** Unset for the engine's functions. */
  readonly origin: Origin | undefined;
  readonly insertions: readonly Insertion[];
}

/** Makes one copy of a function. Its variables are set afterwards, since they may lead back to it. */
export type Maker = (this: unknown, ...args: unknown[]) => [made: AnyFunction, setVariables: SetVariables];
export type SetVariables = (values: readonly unknown[]) => void;

/** How a program that was not bundled finds its modules. */
export interface Project {
  readonly entry: string;
  /** Whether the driver runs under a loader that compiles TypeScript. */
  readonly transpiled: boolean;
  /** Whether Node applies source maps to the driver's stack traces. */
  readonly sourceMaps: boolean;
}

export interface ClosureData {
  readonly root: Slot;
  readonly nodes: readonly GraphNode[];
  readonly codes: readonly Code[];
  /** Modules of the bundle whose top-level variables the code uses in place. */
  readonly modules: readonly string[];
  readonly project: Project | undefined;
  /** Source maps as JSON, by script URL. The bundle holds its own. */
  readonly sourceMaps: ReadonlyMap<string, string>;
}

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}
