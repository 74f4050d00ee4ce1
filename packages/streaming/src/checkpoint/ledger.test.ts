import fc from 'fast-check';
import { expect, it } from 'vitest';
import { LogLedger } from './ledger.js';

it('has the same entries, in the same order, after a restart', async () => {
  const steps = fc.array(
    fc.tuple(fc.constantFrom('set', 'set', 'delete', 'flush'), fc.constantFrom('a', 'b', 'c'), fc.nat()),
  );
  const property = fc.asyncProperty(steps, async (all) => {
    const log = new Map();
    const ledger = new LogLedger('source/in/', async (changes) => {
      for (const { key, value } of changes) {
        if (value) log.set(key, value);
        else log.delete(key);
      }
    });
    for (const [method, key, value] of all) await ledger[method](key, value);
    await ledger.flush();
    expect([...(await new LogLedger('source/in/', undefined).load(log)).entries()]).toEqual([...ledger.entries()]);
  });
  await fc.assert(property, { seed: 3, numRuns: 500 });
});
