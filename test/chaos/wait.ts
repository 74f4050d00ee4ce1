import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to the first truthy result of `probe`, or to undefined once the time is up. */
export async function poll<T>(probe: () => T | Promise<T>, timeoutMs: number): Promise<T | undefined> {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(25)) {
    const result = await probe();
    if (result) return result;
  }
  return undefined;
}

/** No recovery takes this long, even on a crowded machine. */
export const PATIENCE_MS = 45_000;

/** Like `poll`, for what must come. */
export async function waitFor<T>(what: string, probe: () => T | Promise<T>): Promise<NonNullable<T>> {
  const result = await poll(probe, PATIENCE_MS);
  if (!result) throw new Error(`No progress: waited ${PATIENCE_MS / 1000} s for ${what}.`);
  return result;
}
