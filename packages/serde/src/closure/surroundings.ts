// Finds the scope of each variable that a function uses, with as few calls to the inspector as it can.
import { type Bindings, bindingsOf } from './es-module.js';
import { type AnyFunction, BUNDLE_SCRIPT } from './format.js';
import type { FunctionSource } from './function-source.js';
import { inspectFunction, readLexicalThis, type Scope } from './inspector.js';
import { fileOf, isInBundle, type Site, siteOf } from './origin.js';
import { currentProgram, isBundleScope } from './program.js';
import { currentProject } from './project.js';

/** The bundler declares this, as `() => this`, around arrows that use `this`. */
export const THIS_READER = '__millrace_this';

export interface Surroundings {
  readonly site: Site;
  readonly host: string | undefined;
  /** For each free variable: its scope, `BUNDLE_SCRIPT` for the bundle's top level, or undefined for a global. */
  readonly homes: readonly (Scope | typeof BUNDLE_SCRIPT | undefined)[];
  readonly bindings: Bindings | undefined;
  readonly privates: readonly unknown[];
}

/** Holds only those that have no scope in them, since a scope is a snapshot. */
const settled = new WeakMap<AnyFunction | FunctionSource, Surroundings>();
const lexicalThis = new WeakMap<AnyFunction, { value: unknown } | undefined>();
const repeated = new WeakSet<FunctionSource>();

/** Whether every function with this text comes from the same place, so that a new closure needs no inspection. */
function hasOneSite(source: FunctionSource, bundled: boolean): boolean {
  const text = currentProgram()?.text;
  if (text === undefined || repeated.has(source)) return false;
  const first = text.indexOf(source.text);
  if (first < 0 || (bundled && !text.includes(source.text, first + 1))) return true;
  repeated.add(source);
  return false;
}

export function surroundingsOf(fn: AnyFunction, source: FunctionSource): Surroundings {
  const known = settled.get(source) ?? settled.get(fn);
  if (known) return known;
  const internals = inspectFunction(fn);
  const { scopes } = internals;
  const site = siteOf(source, internals);
  const homes = source.free.map(({ name }) => {
    const scope = scopes.find(({ object }) => name in object);
    return scope && isBundleScope(scope) ? BUNDLE_SCRIPT : scope;
  });
  const bundled = isInBundle(internals);
  const onDisk = site.origin && (fileOf(site.script) ?? currentProject().entry);
  const found: Surroundings = {
    site,
    host: bundled || scopes.some(isBundleScope) ? BUNDLE_SCRIPT : onDisk,
    homes,
    bindings: bindingsOf(fn, site.script, scopes),
    privates: source.staticPrivates.map((name) => internals.privates.get(name)),
  };
  const needsThis = source.kind === 'arrow' && source.usesThis;
  const readThis = needsThis ? scopes.find(({ object }) => THIS_READER in object)?.object[THIS_READER] : undefined;
  if (typeof readThis === 'function') lexicalThis.set(fn, { value: readThis() });
  if (found.privates.length === 0 && !homes.some((home) => typeof home === 'object')) {
    settled.set(homes.length === 0 && !needsThis && hasOneSite(source, bundled) ? source : fn, found);
  }
  return found;
}

/** Call `surroundingsOf` first: in a bundle it finds the answer on its way. */
export function lexicalThisOf(arrow: AnyFunction): { value: unknown } | undefined {
  if (!lexicalThis.has(arrow)) lexicalThis.set(arrow, readLexicalThis(arrow));
  return lexicalThis.get(arrow);
}
