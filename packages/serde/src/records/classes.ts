import { errorMessage, MillraceError } from '@millrace/common';
import { loadClosure, referenceOf, resolveReference, serializeClosure } from '../closure/index.js';
import { type Class, describe } from './describe.js';
import { damaged } from './format.js';
import { Refusal } from './refusal.js';

/** A class as a chunk holds it: where a module exports it, or its serialized code. */
export type StoredClass = { readonly module: string; readonly name: string } | Uint8Array;

const MAX_LOADED_CLASSES = 256;
const EXPORT_HINT = 'Export the class from a module other than the entry file, or use a plain object.';

const storedClasses = new WeakMap<Class, StoredClass>();
/** Spares each chunk the loading of its classes, and gives a thread back the very class that it sent. */
const loadedClasses = new Map<string, Promise<Class>>();

/** @throws Refusal, naming `instance`, if its class cannot be stored. */
export function storeClass(owner: Class, instance: object, durable: boolean): StoredClass {
  const known = storedClasses.get(owner);
  let stored = known ?? referenceOf(owner);
  if (durable && (!stored || stored instanceof Uint8Array)) {
    const what = `${describe(instance)}, a class that no module exports, and checkpoints hold data, never code`;
    throw new Refusal(instance, what, EXPORT_HINT);
  }
  if (known) return known;
  stored ??= embed(owner, instance);
  storedClasses.set(owner, stored);
  remember(stored, Promise.resolve(owner));
  return stored;
}

function embed(owner: Class, instance: object): Uint8Array {
  try {
    const { bytes, handles } = serializeClosure(owner);
    if (handles.length > 0) throw new Error('it uses a broadcast or an accumulator');
    return bytes;
  } catch (cause) {
    const what = `${describe(instance)}, whose class cannot travel (${errorMessage(cause)})`;
    throw new Refusal(instance, what, EXPORT_HINT, { cause });
  }
}

export function loadClass(stored: unknown): Promise<Class> {
  if (!isStoredClass(stored)) throw damaged('a class is not valid');
  const known = loadedClasses.get(idOf(stored));
  if (known) return known;
  return remember(
    stored,
    stored instanceof Uint8Array ? loadEmbedded(stored) : loadExported(stored.module, stored.name),
  );
}

function isStoredClass(stored: unknown): stored is StoredClass {
  const { module, name } = (stored ?? {}) as Record<string, unknown>;
  return stored instanceof Uint8Array || (typeof module === 'string' && typeof name === 'string');
}

async function loadEmbedded(code: Uint8Array): Promise<Class> {
  const owner = asClass((await loadClosure(code))([]));
  storedClasses.set(owner, code);
  return owner;
}

async function loadExported(module: string, name: string): Promise<Class> {
  try {
    return asClass(await resolveReference({ module, name }));
  } catch (cause) {
    throw new MillraceError(
      'CLASS_NOT_FOUND',
      `Stored records need the class ${name} from ${module}: ${errorMessage(cause)}`,
      {
        hint: 'If the class has been moved or renamed, export it from the old module under the old name too.',
        cause,
      },
    );
  }
}

function asClass(value: unknown): Class {
  if (typeof value !== 'function' || typeof value.prototype !== 'object') throw new Error('it is not a class');
  return value;
}

function remember(stored: StoredClass, loading: Promise<Class>): Promise<Class> {
  const id = idOf(stored);
  const [oldest] = loadedClasses.keys();
  if (oldest !== undefined && loadedClasses.size >= MAX_LOADED_CLASSES) loadedClasses.delete(oldest);
  loadedClasses.set(id, loading);
  // The caller sees the failure; a later chunk tries again.
  loading.catch(() => loadedClasses.delete(id));
  return loading;
}

function idOf(stored: StoredClass): string {
  if (!(stored instanceof Uint8Array)) return JSON.stringify([stored.module, stored.name]);
  return Buffer.from(stored.buffer, stored.byteOffset, stored.length).toString('latin1');
}
