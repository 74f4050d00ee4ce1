import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { MillraceError, required, unreachable } from '@millrace/common';
import { closureFromBytes } from './bytes.js';
import { compile } from './compile.js';
import {
  type AnyFunction,
  Flag,
  type FunctionNode,
  type GraphNode,
  type Maker,
  type SetVariables,
  type Shape,
  type Slot,
} from './format.js';
import { recall, remember } from './identity.js';
import { loadModule, readExport } from './modules.js';
import { MAKE_IT_THERE } from './obstacles.js';
import { adoptProject, ensureLoader, importFrom } from './project.js';

interface Loaded {
  readonly nodes: readonly GraphNode[];
  readonly makers: readonly Maker[];
  readonly exports: ReadonlyMap<GraphNode, unknown>;
  /** Whether a class that the thread already has takes this closure's copy of its variables and static fields. */
  readonly refreshesClasses: boolean;
}

const interops = [new WeakMap<object, object>(), new WeakMap<object, object>()] as const;

function interopView(module: object, wholeIsDefault: boolean): object {
  if (types.isModuleNamespaceObject(module) && !wholeIsDefault) return module;
  const cache = interops[wholeIsDefault ? 1 : 0];
  let view = cache.get(module);
  if (!view) {
    view = Object.create(Object.getPrototypeOf(module)) as object;
    if (wholeIsDefault || !('default' in module)) Object.defineProperty(view, 'default', { value: module });
    for (const key of Object.getOwnPropertyNames(module)) {
      const enumerable = Object.prototype.propertyIsEnumerable.call(module, key);
      if (!Object.hasOwn(view, key))
        Object.defineProperty(view, key, { get: () => Reflect.get(module, key), enumerable });
    }
    cache.set(module, view);
  }
  return view;
}

/** Vitest rewrites the path in an `import()` to start from the project's root. */
function vitestImporter(file: string, root: string): (specifier: string) => Promise<unknown> {
  return (specifier) => {
    const paths = specifier.startsWith('/') ? [join(root, specifier), specifier.replace(/^\/@fs/, '')] : [];
    const path = paths.find(existsSync);
    return importFrom(file, path ? pathToFileURL(path).href : specifier);
  };
}

/** Some packages complete a class only when its constructor first runs, which copying an instance skips. */
function checkedPrototype(type: AnyFunction, methods: readonly string[]): object {
  const missing = methods.find((name) => !(name in type.prototype));
  if (missing === undefined) return type.prototype;
  const message = `A task uses an instance of ${type.name}, which cannot be copied: the class gets \`${missing}\` only at run time.`;
  throw new MillraceError('NOT_SERIALIZABLE', message, { hint: MAKE_IT_THERE });
}

/** One copy of a closure's graph. Every object is made first and filled afterwards, so cycles need no special case. */
class Copy {
  readonly #loaded: Loaded;
  readonly #handles: readonly unknown[];
  readonly #values: unknown[];
  readonly #setters = new Map<GraphNode, SetVariables>();
  /** Classes that are to be left as they are. */
  readonly #kept = new Set<unknown>();

  constructor(loaded: Loaded, handles: readonly unknown[]) {
    this.#loaded = loaded;
    this.#handles = handles;
    this.#values = new Array(loaded.nodes.length);
  }

  build(root: Slot): unknown {
    const { nodes } = this.#loaded;
    for (let index = 0; index < nodes.length; index++) this.#fill(nodes[index] as GraphNode, this.#get([index]));
    return this.#get(root);
  }

  readonly #get = (slot: Slot): unknown => {
    if (typeof slot !== 'object' || slot === null) return slot;
    const [index] = slot;
    this.#values[index] ??= this.#make(this.#loaded.nodes[index] as GraphNode);
    return this.#values[index];
  };

  #make(node: GraphNode): unknown {
    const get = this.#get;
    switch (node.kind) {
      case 'object':
        return 'proto' in node ? Object.create(get(node.proto) as object | null) : {};
      case 'array':
        return [];
      case 'map':
        return new Map();
      case 'set':
        return new Set();
      case 'error':
        return Object.assign(new Error(), { stack: node.stack });
      case 'export':
        return this.#loaded.exports.get(node);
      case 'handle':
        return this.#handles[node.index];
      case 'member':
        return Reflect.get(get(node.of) as object, get(node.key) as string);
      case 'prototype':
        return (get(node.of) as AnyFunction).prototype;
      case 'exportedPrototype':
        return checkedPrototype(get(node.of) as AnyFunction, node.methods);
      case 'interop':
        return interopView(get(node.of) as object, node.wholeIsDefault);
      case 'importer':
        return vitestImporter(node.file, node.root);
      case 'bytes':
        return node.as === 'Buffer' ? Buffer.from(node.bytes) : new Uint8Array(node.bytes).buffer;
      case 'constructed': {
        const type = node.type.split('.').reduce((holder, key) => Reflect.get(holder, key), globalThis as object);
        return Reflect.construct(type as AnyFunction, [...node.args.map(get), ...(node.options ? [node.options] : [])]);
      }
      case 'bound':
        return Function.prototype.bind.call(get(node.target) as AnyFunction, get(node.self), ...node.args.map(get));
      case 'symbol': {
        if (node.identity === undefined) return Symbol.for(node.description ?? '');
        const symbol = recall(node.identity)?.value ?? Symbol(node.description);
        remember(node.identity, symbol);
        return symbol;
      }
      case 'function':
        return this.#makeFunction(node);
      default:
        return unreachable(node);
    }
  }

  #makeFunction(node: FunctionNode): unknown {
    const known = node.identity === undefined ? undefined : recall(node.identity);
    if (known) {
      if (known.setVariables && this.#loaded.refreshesClasses) this.#setters.set(node, known.setVariables);
      else this.#kept.add(known.value);
      return known.value;
    }
    const outer = this.#get(node.outer);
    const maker = required(this.#loaded.makers[node.code], 'the code');
    const [made, setVariables] = maker.apply(outer, node.args ? node.args.map(this.#get) : [outer]);
    this.#setters.set(node, setVariables);
    if (node.identity !== undefined) remember(node.identity, made, setVariables);
    return made;
  }

  #fill(node: GraphNode, value: unknown): void {
    const get = this.#get;
    if (node.kind === 'function') {
      if (this.#kept.has(value)) return;
      this.#setters.get(node)?.(node.variables.map(get));
    } else if (node.kind === 'prototype') {
      if (this.#kept.has(get(node.of))) return;
    } else if (node.kind === 'array') for (const item of node.items) (value as unknown[]).push(get(item));
    else if (node.kind === 'set') for (const item of node.items) (value as Set<unknown>).add(get(item));
    else if (node.kind === 'map') {
      const { items } = node;
      for (let at = 0; at < items.length; at += 2)
        (value as Map<unknown, unknown>).set(get(items[at]), get(items[at + 1]));
    }
    this.#applyShape(node as Shape, value as Record<PropertyKey, unknown>, node.kind === 'object');
  }

  #applyShape(shape: Shape, target: Record<PropertyKey, unknown>, hasItsPrototype: boolean): void {
    const { keys = [], values = [], special } = shape;
    // Assignment is much faster than definition, but would run an inherited setter.
    const mayAssign = hasItsPrototype && !('proto' in shape);
    if (!hasItsPrototype && 'proto' in shape) Reflect.setPrototypeOf(target, this.#get(shape.proto) as object | null);
    for (let position = 0; position < keys.length; position++) {
      const key = this.#get(keys[position]) as PropertyKey;
      const value = this.#get(values[position]);
      const unusual = special?.get(position);
      if (mayAssign && !unusual) {
        target[key] = value;
        continue;
      }
      const flags = unusual?.flags ?? Flag.ordinary;
      const common = { enumerable: Boolean(flags & Flag.enumerable), configurable: Boolean(flags & Flag.configurable) };
      const own =
        flags & Flag.accessor
          ? { get: value, set: this.#get(unusual?.setter) }
          : { value, writable: Boolean(flags & Flag.writable) };
      Reflect.defineProperty(target, key, { ...common, ...own } as PropertyDescriptor);
    }
    if (shape.locked) Object.preventExtensions(target);
  }
}

/**
 * Loads the modules that a closure needs, and compiles its code. Each call of the result gives a fresh copy of the
 * captured data, with `handles` standing in for the objects that `serializeClosure` listed.
 */
export async function loadClosure(bytes: Uint8Array): Promise<(handles: readonly unknown[]) => unknown> {
  const { root, nodes, codes, modules, project, sourceMaps } = closureFromBytes(bytes);
  if (project) adoptProject(project);
  if (project?.transpiled && codes.some(({ text }) => text.includes('import('))) ensureLoader();
  for (const id of modules) await loadModule(id);
  const exports = new Map<GraphNode, unknown>();
  for (const node of nodes) {
    if (node.kind !== 'export') continue;
    const { reference } = node;
    exports.set(node, readExport(await loadModule(reference.module, reference.from), reference));
  }
  const makers = codes.map((code) => compile(code, code.origin && sourceMaps.get(code.origin.script)));
  // A class on its own comes with a record, in the middle of a task that may be using its variables.
  const isLoneClass = nodes[0]?.kind === 'function' && nodes[0].identity !== undefined;
  const loaded: Loaded = { nodes, makers, exports, refreshesClasses: !isLoneClass };
  return (handles) => new Copy(loaded, handles).build(root);
}
