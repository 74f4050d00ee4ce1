// Closures travel as a number here. The inspector is slow, and every simulated process has the same code anyway.
import { world } from '../world/world.js';

const shipped = new WeakMap<object, unknown[]>();

export function serializeClosure(value: unknown): { bytes: Uint8Array; handles: object[] } {
  if (!shipped.has(world)) shipped.set(world, []);
  return { bytes: Buffer.from(String(shipped.get(world)?.push(value))), handles: [] };
}

export async function loadClosure(bytes: Uint8Array): Promise<() => unknown> {
  const value = Object(shipped.get(world)?.[Number(Buffer.from(bytes).toString()) - 1]);
  // Each of a receiver's threads needs a copy of its own.
  if (!value.params?.onStart) return () => value;
  return () => ({ ...value, params: Object.create(value.params) });
}
