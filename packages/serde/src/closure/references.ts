// Decides which values travel by reference.
import { bindingsOf } from './es-module.js';
import { findExport } from './export-index.js';
import type { AnyFunction, Reference } from './format.js';
import { sourceOf } from './function-source.js';
import { inspectFunction } from './inspector.js';
import { indexNodeExports } from './node-exports.js';
import { siteOf } from './origin.js';
import { currentProgram } from './program.js';
import { idOfFile } from './project.js';
import { indexVitestModules } from './vitest.js';

const searched = new WeakSet<AnyFunction>();

/** Catches up with the modules that have loaded since the last call. */
export function refreshExports(): void {
  indexNodeExports();
  indexVitestModules(idOfFile);
}

/** Like `findExport`, and also looks in the ES module that defines a function. */
export function searchExport(value: unknown): Reference | undefined {
  const found = findExport(value);
  if ((found && found.from === undefined) || typeof value !== 'function') return found;
  const fn = value as AnyFunction;
  if (searched.has(fn) || currentProgram()?.isSelfContained([])) return found;
  searched.add(fn);
  const source = sourceOf(fn);
  if (!source) return found;
  const internals = inspectFunction(fn);
  bindingsOf(fn, siteOf(source, internals).script, internals.scopes);
  return findExport(fn);
}

/** The module and name of an export, which stay the same across builds and machines. Undefined for anything else. */
export function referenceOf(value: unknown): { module: string; name: string } | undefined {
  refreshExports();
  const found = searchExport(value);
  return found?.from === undefined ? found : undefined;
}
