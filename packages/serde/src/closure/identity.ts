// Classes and unique symbols are compared by identity, so each has one copy in a thread, found by an id that it keeps
// wherever it travels.
import type { SetVariables } from './format.js';

export interface Known {
  readonly value: object | symbol;
  /** Unset in the thread that defined the value: the original is never changed. */
  readonly setVariables: SetVariables | undefined;
}

const entries = new WeakMap<WeakKey, Known & { readonly id: string }>();
const values = new Map<string, WeakRef<WeakKey>>();
const collected = new FinalizationRegistry<string>((id) => {
  if (values.get(id)?.deref() === undefined) values.delete(id);
});

export function remember(id: string, value: object | symbol, setVariables?: SetVariables): string {
  entries.set(value, { id, value, setVariables });
  values.set(id, new WeakRef(value));
  collected.register(value, id);
  return id;
}

export function identityOf(value: object | symbol): string {
  return entries.get(value)?.id ?? remember(crypto.randomUUID(), value);
}

export function recall(id: string): Known | undefined {
  const value = values.get(id)?.deref();
  return value === undefined ? undefined : entries.get(value);
}
