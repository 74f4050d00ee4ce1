// The engine's own modules. A thread has one copy of each, which bundles and closures refer to by id.
import { MillraceError, nearMiss, required } from '@millrace/common';
import { addModule, Rank } from './export-index.js';

const namespaces = new Map<string, object>();
const loaders = new Map<string, () => Promise<object>>();

/** Registers an engine module in this thread. Its exports travel by reference. */
export function provideModule(id: string, namespace: object): void {
  if (namespaces.get(id) === namespace) return;
  namespaces.set(id, namespace);
  addModule({ id: () => id, rank: Rank.provided, exports: () => namespace, compiled: true });
}

/** Registers an engine module that is loaded when a bundle or a closure first needs it. */
export function provideModuleLoader(id: string, load: () => Promise<object>): void {
  loaders.set(id, load);
}

export const isProvided = (id: string): boolean => namespaces.has(id) || loaders.has(id);
export const providedNow = (id: string): object => required(namespaces.get(id), `the engine module ${id}`);

export async function loadProvided(id: string, importer?: string): Promise<object> {
  if (!isProvided(id)) {
    const known = [...new Set([...namespaces.keys(), ...loaders.keys()])].filter((name) =>
      /^millrace($|\/)/.test(name),
    );
    const near = nearMiss(id, known);
    throw new MillraceError('MODULE_NOT_FOUND', `${importer ? `${importer}: ` : ''}Millrace has no module '${id}'.`, {
      hint: near ? `Did you mean '${near}'?` : `Its modules are ${known.join(', ')}.`,
    });
  }
  if (!namespaces.has(id)) provideModule(id, await required(loaders.get(id), 'the loader')());
  return providedNow(id);
}
