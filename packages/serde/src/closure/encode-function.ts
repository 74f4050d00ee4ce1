// Describes a function that travels by value: its code, and the variables that it really uses.
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { DRIVER_ONLY, required, TRAVELS_AS_HANDLE } from '@millrace/common';
import { codeFor } from './code.js';
import { findMethod } from './encode-object.js';
import { findExport } from './export-index.js';
import {
  type AnyFunction,
  BUNDLE_SCRIPT,
  type FunctionNode,
  type GraphNode,
  isObject,
  type Slot,
  WHOLE_MODULE,
} from './format.js';
import { type FunctionSource, IMPORT_META, isNativeText, sourceOf, textOf } from './function-source.js';
import type { Graph } from './graph.js';
import { identityOf } from './identity.js';
import { inspectFunction, type Scope } from './inspector.js';
import { constructorOf, MAKE_IT_THERE } from './obstacles.js';
import { sourceMapOf } from './origin.js';
import { currentProgram } from './program.js';
import { searchExport } from './references.js';
import { cannotAssign, cannotDetach, cannotTravel, isUsers, type Trail, type Use } from './refusal.js';
import { lexicalThisOf, type Surroundings, surroundingsOf } from './surroundings.js';
import { vitestState } from './vitest.js';

const INTRINSIC_KEYS: readonly (string | symbol)[] = ['length', 'prototype', 'arguments', 'caller'];

/** A variable that was copied out of a scope. */
interface Copy {
  readonly use: Use;
  readonly scope: Scope | undefined;
  readonly trail: Trail | undefined;
  readonly isAssigned: boolean;
}

/** The engine's own objects are never left for a task's copy of a module to supply. */
function isMarked(value: unknown): boolean {
  return isObject(value) && !types.isProxy(value) && (DRIVER_ONLY in value || TRAVELS_AS_HANDLE in value);
}

/** The own keys of a class or prototype that evaluating the class does not restore. */
function addedKeys(holder: object, source: FunctionSource | undefined, skipped: readonly (string | symbol)[]) {
  return Reflect.ownKeys(holder).filter((key) => {
    if (skipped.includes(key)) return false;
    const { value, get, set, enumerable }: PropertyDescriptor = Object.getOwnPropertyDescriptor(holder, key) ?? {};
    const parts = [value, get, set].filter((part) => part !== undefined);
    const isDeclared = (part: unknown) =>
      typeof part === 'function' && source?.methods.has(textOf(part as AnyFunction));
    return enumerable || parts.length === 0 || !parts.every(isDeclared);
  });
}

export class FunctionEncoder {
  readonly #graph: Graph;
  readonly #copies: Copy[] = [];

  constructor(graph: Graph) {
    this.#graph = graph;
  }

  describe(fn: AnyFunction, trail: Trail | undefined): GraphNode {
    const source = sourceOf(fn);
    if (!source) return this.#describeBound(fn, trail);
    const around = surroundingsOf(fn, source);
    // Looking at its module may have shown it to be an export.
    const reference = around.bindings && findExport(fn);
    if (reference) return { kind: 'export', reference };
    const use = (name: string, offset = 0): Use => ({ name, source, site: around.site, offset });
    if (source.obstacle) throw cannotDetach(trail, use(''), source.obstacle);

    const graph = this.#graph;
    const node = this.#describeCode(source, around, trail);
    if (source.kind === 'arrow' && source.usesThis) {
      const self = lexicalThisOf(fn);
      if (!self) throw cannotDetach(trail, use(''), '`this`');
      node.outer = graph.slot(self.value, trail, use('this', source.text.search(/\bthis\b/)));
    }
    const parent: unknown = Object.getPrototypeOf(fn);
    if (source.parentName) node.outer = parent === Function.prototype ? null : graph.slot(parent, trail);
    const keys = addedKeys(fn, source, INTRINSIC_KEYS);
    const prototype: unknown = types.isGeneratorFunction(fn) ? undefined : fn.prototype;
    if (isObject(prototype) && constructorOf(prototype) !== fn) keys.push('prototype');
    else if (isObject(prototype)) {
      graph.slot(prototype, trail, 'prototype');
      const isType = source.kind === 'class' || (source.usesThis && /^_?\p{Lu}/u.test(fn.name));
      if (isType) node.identity = identityOf(fn);
    }
    const inherits = !source.parentName && typeof parent === 'function' && parent !== Function.prototype;
    return Object.assign(node, graph.shape(fn, trail, keys, inherits ? undefined : parent));
  }

  describePrototype(prototype: object, type: AnyFunction, trail: Trail | undefined): GraphNode {
    const of = this.#graph.slot(type, trail);
    const reference = searchExport(type);
    if (reference) {
      const isPackages = !/^(\.|node:|globalThis$)/.test(reference.module);
      return { kind: 'exportedPrototype', of, methods: isPackages ? Object.getOwnPropertyNames(prototype) : [] };
    }
    const source = sourceOf(type);
    const usual: unknown = source?.kind === 'class' ? Object.getPrototypeOf(prototype) : Object.prototype;
    const keys = addedKeys(prototype, source, ['constructor']);
    return { kind: 'prototype', of, ...this.#graph.shape(prototype, trail, keys, usual) };
  }

  /**
   * A package's function may assign to a variable of its own, as `once` and memoizers do. But each function gets its own
   * copy, so a variable that another function shares is refused.
   */
  checkAssignments(): void {
    const shapeOf = (scope: Scope | undefined) => scope && `${scope.description} ${Object.keys(scope.object)}`;
    for (const { use, scope, trail } of this.#copies.filter((copy) => copy.isAssigned)) {
      const isShared = this.#copies.some(
        (other) =>
          other.use.name === use.name && other.use.source !== use.source && shapeOf(other.scope) === shapeOf(scope),
      );
      if (isShared) throw cannotAssign(trail, use);
    }
  }

  #describeCode(source: FunctionSource, around: Surroundings, trail: Trail | undefined): FunctionNode {
    const graph = this.#graph;
    const { site, host, homes, bindings } = around;
    const node: FunctionNode = { kind: 'function', code: 0, variables: [] };
    const variables: string[] = [];
    const live: [string, string][] = [];
    for (const [index, { name, uses, assignedAt }] of source.free.entries()) {
      const home = homes[index];
      if (home === undefined && name !== IMPORT_META) continue;
      const scope = home === BUNDLE_SCRIPT ? undefined : home;
      const program = home === BUNDLE_SCRIPT ? required(currentProgram(), 'the bundle') : undefined;
      const value = program ? program.read(name) : scope?.object[name];
      const use: Use = { name, source, site, offset: assignedAt ?? uses[0]?.start ?? 0 };
      const modules = isMarked(value) ? undefined : program?.modulesBehind(name);
      if (modules) {
        for (const id of modules) graph.modules.add(id);
        continue;
      }
      // The task's own `require` takes its place.
      if (name === 'require' && typeof value === 'function' && 'resolve' in value) continue;
      if (assignedAt !== undefined && isUsers(use)) throw cannotAssign(trail, use);
      if (name === 'arguments') {
        node.args = Array.from(value as ArrayLike<unknown>, (item) => graph.slot(item, trail, use));
        continue;
      }
      this.#copies.push({ use, scope, trail, isAssigned: assignedAt !== undefined });
      variables.push(name);
      const binding = scope?.description === 'Module' && assignedAt === undefined ? bindings?.get(name) : undefined;
      if (binding && binding.name !== WHOLE_MODULE && typeof value !== 'function' && !isMarked(value)) {
        // The module may assign to its export later, so the code reads it from the module each time.
        live.push([name, binding.name]);
        node.variables.push(graph.add({ kind: 'export', reference: { ...binding, name: WHOLE_MODULE } }));
      } else node.variables.push(this.#loaderSlot(name, value, host) ?? graph.slot(value, trail, use));
    }
    for (const [index, value] of around.privates.entries()) {
      node.variables.push(graph.slot(value, trail, source.staticPrivates[index]));
    }
    node.code = graph.code(codeFor(source, { variables, live, host, origin: site.origin }));
    const sourceMap = sourceMapOf(site.script);
    if (site.origin && sourceMap) graph.sourceMaps.set(site.origin.script, sourceMap);
    return node;
  }

  /** Stand-ins for `import.meta` and `import()`, as Node and vitest spell them. */
  #loaderSlot(name: string, value: unknown, file = ''): Slot {
    if ((name === IMPORT_META && value === undefined) || name === '__vite_ssr_import_meta__') {
      return this.#graph.slot({ url: pathToFileURL(file).href, filename: file, dirname: dirname(file) }, undefined);
    }
    if (name !== '__vite_ssr_dynamic_import__') return undefined;
    return this.#graph.add({ kind: 'importer', file, root: vitestState()?.config?.root ?? dirname(file) });
  }

  #describeBound(fn: AnyFunction, trail: Trail | undefined): GraphNode {
    const graph = this.#graph;
    const { bound } = inspectFunction(fn);
    if (!bound) {
      const what = isNativeText(textOf(fn)) ? 'a native function' : 'a function in syntax that Millrace cannot read';
      throw cannotTravel(trail, { what, wayOut: MAKE_IT_THERE });
    }
    const self = graph.slot(bound.self, trail, { suffix: ' -> this' });
    // Taken from its class, a method keeps `super` and its module's variables.
    const method = findExport(bound.target) ? undefined : findMethod(bound.self, bound.target);
    const isDeclared = method && !Object.getOwnPropertyDescriptor(method.holder, method.key)?.enumerable;
    const target =
      isDeclared && typeof method.key === 'string'
        ? graph.add({ kind: 'member', of: graph.slot(method.holder, trail), key: method.key })
        : graph.slot(bound.target, trail);
    const args = bound.args.map((arg, index) => graph.slot(arg, trail, { suffix: ` -> arguments[${index}]` }));
    const shape = graph.shape(fn, trail, addedKeys(fn, undefined, INTRINSIC_KEYS), Object.getPrototypeOf(fn));
    return { kind: 'bound', target, self, args, ...shape };
  }
}
