import { setImmediate as turn } from 'node:timers/promises';
import { deferred, MillraceError } from '@millrace/common';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Epoch } from './epoch.js';
import { memoryStore } from './fixtures/memory-store.js';
import { Journal, readJournal } from './journal.js';

const set = (key, text = key) => ({ key, value: Buffer.from(text) });
/** Larger than the room after a base, so that the next write starts a new base and cleans up. */
const BULK = set('bulk', 'x'.repeat(300_000));

async function takeOver(store) {
  const epoch = await Epoch.claim(store);
  return new Journal(store, epoch, (await readJournal(store))?.entries ?? new Map());
}

const storedKeys = async (files) => [...(await readJournal(memoryStore(files))).entries.keys()];
const logFiles = (files) => [...files.keys()].filter((path) => path.startsWith('log/')).sort();

/** Takes over, and then adds its name to a history four times. `acted` gets each history that was acknowledged. */
async function writer(store, name, acted) {
  let journal;
  try {
    journal = await takeOver(store);
    for (const extra of [[], [], [BULK], [{ key: 'bulk' }]]) {
      const history = `${journal.entries.get('history') ?? ''}${name}`;
      await journal.write([set('history', history), ...extra]);
      acted.push(history);
    }
    return 'done';
  } catch (error) {
    return error.code ?? error;
  } finally {
    await journal?.close();
  }
}

/** Whatever any writer acted on must be part of the one history that is stored. */
async function expectOneHistory(files, acted) {
  const stored = String((await readJournal(memoryStore(files))).entries.get('history'));
  expect(
    acted.filter((history) => !stored.startsWith(history)),
    stored,
  ).toEqual([]);
  expect(new Set(acted).size).toBe(acted.length);
}

describe.each([
  ['that appends', true],
  ['that cannot append', false],
])('a journal in a store %s', (_, appends) => {
  it('keeps its entries in order, in a bounded number of files', async () => {
    const files = new Map();
    expect(await readJournal(memoryStore(files))).toBeUndefined();
    const model = new Map();
    for (let run = 0; run < 5; run++) {
      const journal = await takeOver(memoryStore(files, { appends }));
      for (let step = 0; step < 100; step++) {
        const change =
          step % 3 === 0 ? { key: `k${step % 7}` } : set(`k${step % 11}`, `${step}`.repeat(step % 2 ? 4000 : 0));
        if (change.value) model.set(change.key, String(change.value));
        else model.delete(change.key);
        await journal.write([change]);
      }
      await journal.close();
      const { entries, epoch } = await readJournal(memoryStore(files));
      expect(Array.from(entries, ([key, value]) => [key, Buffer.from(value).toString()])).toEqual([...model]);
      expect(epoch).toBe(run + 1);
      expect(logFiles(files).length).toBeLessThanOrEqual(appends ? 1 : 33);
      expect(files.size - logFiles(files).length).toBeLessThanOrEqual(5);
    }
  });

  it('lets changes that overlap share a write', async () => {
    const files = new Map();
    let writes = 0;
    const gate = (call, path) => (writes += Number(/^(write|append)$/.test(call) && path.startsWith('log/')));
    const journal = await takeOver(memoryStore(files, { appends, gate }));
    await Promise.all(['a', 'b', 'c'].map((key) => journal.write([set(key)])));
    expect([writes, await storedKeys(files)]).toEqual([1, ['a', 'b', 'c']]);
  });

  it('fences a writer that freezes at any await, and wakes after two others have written and cleaned up', async () => {
    let frozen = true;
    let at = 0;
    for (; frozen; at++) {
      const [files, acted, reached, wake] = [new Map(), [], deferred(), deferred()];
      let calls = 0;
      const gate = () => {
        if (calls++ !== at) return undefined;
        reached.resolve(true);
        return wake.promise;
      };
      const first = writer(memoryStore(files, { appends, gate }), 'a', acted);
      frozen = await Promise.race([reached.promise, first.then(() => false)]);
      for (const name of 'bc') expect(await writer(memoryStore(files, { appends }), name, acted)).toBe('done');
      wake.resolve();
      expect(['done', 'FENCED']).toContain(await first);
      await expectOneHistory(files, acted);
    }
    expect(at).toBeGreaterThan(30);
  });

  it('keeps one history, however three writers interleave', async () => {
    const schedules = fc.array(fc.tuple(fc.nat(2), fc.integer({ min: 1, max: 20 })), { minLength: 4, maxLength: 20 });
    const property = fc.asyncProperty(schedules, async (schedule) => {
      const [files, acted, waiting] = [new Map(), [], [[], [], []]];
      let free = false;
      const outcomes = waiting.map((queue, who) => {
        const gate = () => free || new Promise((resume) => queue.push(resume));
        return writer(memoryStore(files, { appends, gate }), 'abc'[who], acted);
      });
      for (const [who, steps] of schedule) {
        for (let step = 0; step < steps; step++) await turn(waiting[who].shift()?.());
      }
      free = true;
      for (const resume of waiting.flat()) resume();
      const ends = await Promise.all(outcomes);
      expect(ends.filter((end) => end !== 'FENCED')).toContain('done');
      expect(ends.filter((end) => end !== 'FENCED' && end !== 'done')).toEqual([]);
      await expectOneHistory(files, acted);
    });
    await fc.assert(property, { seed: 3, numRuns: 200 });
  });

  it.each(['', ' done'])('refuses every write after one has failed (at "write%s")', async (when) => {
    const files = new Map();
    let full = false;
    const gate = (call) => {
      if (full && [`write${when}`, `append${when}`].includes(call)) throw new MillraceError('STORE_FULL', 'Full.');
    };
    const journal = await takeOver(memoryStore(files, { appends, gate }));
    await journal.write([set('a')]);
    full = true;
    await expect(journal.write([set('b')])).rejects.toMatchObject({ code: 'STORE_FULL' });
    full = false;
    await expect(journal.write([set('c')])).rejects.toMatchObject({ code: 'STORE_FULL' });
    expect(await storedKeys(files)).toEqual(when ? ['a', 'b'] : ['a']);
  });

  it('is named, and not read as new, when its files are gone', async () => {
    const files = new Map();
    await writer(memoryStore(files, { appends }), 'a', []);
    for (const path of logFiles(files)) files.delete(path);
    await expect(storedKeys(files)).rejects.toThrow('/store/log is damaged');
  });

  it('fences a writer whose store was emptied and then claimed under the same number', async () => {
    const files = new Map();
    const old = await takeOver(memoryStore(files, { appends }));
    await old.write([set('a')]);
    files.clear();
    await takeOver(memoryStore(files, { appends }));
    await expect(old.write([set('b')])).rejects.toThrow('removed while in use');
  });
});

it.each([0, 1])('names a log that lacks file %i of three', async (index) => {
  const files = new Map();
  const journal = await takeOver(memoryStore(files, { appends: false }));
  for (const key of 'abc') await journal.write([set(key)]);
  files.delete(logFiles(files)[index]);
  await expect(storedKeys(files)).rejects.toThrow(/log is damaged: a file before .* is missing/);
});

it('gives racing claims different epochs, above the floor', async () => {
  const store = memoryStore(new Map());
  expect((await Epoch.claim(store, 41)).number).toBe(42);
  const claims = await Promise.allSettled([1, 2, 3].map(() => Epoch.claim(store)));
  const checks = await Promise.allSettled(claims.map(async ({ value }) => value.check()));
  expect(checks.filter(({ status }) => status === 'fulfilled')).toHaveLength(1);
  expect(await Epoch.highest(store)).toBe(45);
});
