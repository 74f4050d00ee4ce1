// Loads what travels by reference. Each module runs once in a thread.
import { isBuiltin } from 'node:module';
import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import { addExport, Rank } from './export-index.js';
import { GLOBALS, isObject, type Reference, WHOLE_MODULE } from './format.js';
import { currentProgram } from './program.js';
import { currentProject, importFrom, loadFromDisk } from './project.js';
import { isProvided, loadProvided } from './provided.js';

type Loaded = { readonly exports: unknown };

const loads = new Map<string, Promise<Loaded>>();

function notFound(id: string, cause?: unknown): MillraceError {
  const detail = cause === undefined ? '' : ` ${errorMessage(cause)}`;
  return new MillraceError('MODULE_NOT_FOUND', `The module '${id}' is not part of this program.${detail}`, {
    hint: 'If it was moved or renamed, restore it. To run on other machines, start the program with `millrace submit`.',
  });
}

async function load(id: string, from: string | undefined): Promise<Loaded> {
  if (from !== undefined) return { exports: await importFrom(from, id) };
  if (id === GLOBALS) return { exports: globalThis };
  if (isProvided(id)) return { exports: await loadProvided(id) };
  const program = currentProgram();
  if (program?.has(id)) return program.load(id);
  if (isBuiltin(id)) return { exports: process.getBuiltinModule(id) };
  const loaded = await loadFromDisk(id).catch((error) => {
    throw errorCode(error) === 'ERR_MODULE_NOT_FOUND' ? notFound(id, error) : error;
  });
  if (!loaded) throw notFound(id);
  return loaded;
}

export function loadModule(id: string, from?: string): Promise<Loaded> {
  const key = `${currentProject().entry}\0${from}\0${id}`;
  let loading = loads.get(key);
  if (!loading) {
    loading = load(id, from);
    loads.set(key, loading);
    loading.catch(() => loads.delete(key));
  }
  return loading;
}

/** Reads an export of a module that `loadModule` gave. */
export function readExport({ exports }: Loaded, { module, name, from }: Reference): unknown {
  let value = exports;
  for (const key of name === WHOLE_MODULE ? [] : module === GLOBALS ? name.split('.') : [name]) {
    if (isObject(value) && key in value) value = Reflect.get(value, key);
    // Only an ES module's view of a CommonJS module has a default.
    else if (key !== 'default') {
      throw new MillraceError('EXPORT_NOT_FOUND', `The module '${module}' has no export named '${name}'.`, {
        hint: 'If it was renamed, restore it. An export must exist as soon as its module has loaded.',
      });
    }
  }
  // The value may be sent on from here.
  if (from !== undefined)
    addExport({ id: () => module, from, rank: Rank.imported, exports: () => exports }, name, value);
  return value;
}

/** The value that `referenceOf` named, with its module loaded in this thread. */
export async function resolveReference(reference: { module: string; name: string }): Promise<unknown> {
  return readExport(await loadModule(reference.module), reference);
}
