import { AsyncLocalStorage } from 'node:async_hooks';

const current = new AsyncLocalStorage<{ readonly query: object; running: boolean } | undefined>();

/** Runs code that a batch of `query` awaits, such as a `foreachRDD` function. */
export async function insideBatch(query: object, work: () => Promise<void>): Promise<void> {
  const caller = { query, running: true };
  try {
    await current.run(caller, work);
  } finally {
    caller.running = false;
  }
}

/** Runs code that a batch calls and does not await, which is therefore free to await the query's end. */
export const outsideBatch = <T>(work: () => T): T => current.run(undefined, work);

export function isInsideBatch(query: object): boolean {
  const caller = current.getStore();
  return caller?.query === query && caller.running;
}
