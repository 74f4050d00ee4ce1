import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openStore } from '@millrace/storage';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { KeyedState, NO_DEADLINE } from './keyed-state.js';
import { restore, writeChanges, writeSnapshot } from './state-files.js';

const KEYS = [
  'a',
  'b',
  '',
  0,
  1,
  1.5,
  null,
  true,
  ['a', 1],
  ['a', 2],
  { id: 1 },
  'a key that is long enough to be sliced',
];
const change = fc.record({
  key: fc.constantFrom(...KEYS),
  value: fc.constantFrom(undefined, undefined, 0, null, 'text', [1]),
  deadline: fc.option(fc.nat(20), { nil: NO_DEADLINE }),
});
const batches = fc.array(fc.record({ changes: fc.array(change), now: fc.nat(20), snapshot: fc.nat(4) }), {
  minLength: 1,
});

const rows = (state) =>
  Array.from({ length: state.size }, (_, index) => [
    JSON.stringify(state.keyAt(index)),
    { value: state.get(index), deadline: state.deadlineAt(index) },
  ]);

/** Applies a batch to both, and checks that the same keys expire. */
function apply(state, model, { changes, now }) {
  for (const { key, value, deadline } of changes) {
    const index = state.slot(key);
    expect(state.get(index)).toEqual(model.get(JSON.stringify(key))?.value);
    state.set(index, value);
    state.setDeadline(index, deadline);
    if (value === undefined) model.delete(JSON.stringify(key));
    else model.set(JSON.stringify(key), { value, deadline });
  }
  const due = [...model].filter(([, { deadline }]) => deadline < now);
  const expired = state.takeExpired(now).map((index) => JSON.stringify(state.keyAt(index)));
  expect(expired.sort()).toEqual(due.map(([key]) => key).sort());
  for (const [, entry] of due) entry.deadline = NO_DEADLINE;
}

it('agrees with a Map on values and deadlines', () => {
  const property = fc.property(batches, (all) => {
    const [state, model] = [new KeyedState(), new Map()];
    for (const batch of all) {
      apply(state, model, batch);
      state.settle();
      expect([state.size, new Map(rows(state))]).toEqual([model.size, model]);
      expect(state.earliestDeadline).toBeLessThanOrEqual(
        Math.min(...Array.from(model.values(), ({ deadline }) => deadline)),
      );
    }
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

it('is restored in the same order, and splits by key group without loss', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'millrace-state-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const store = await openStore(dir);
  const property = fc.asyncProperty(batches, async (all) => {
    const [state, model, files] = [new KeyedState(), new Map(), []];
    for (const [id, batch] of all.entries()) {
      apply(state, model, batch);
      if (batch.snapshot > 0) await writeChanges(store, `${id}`, state);
      state.settle();
      if (batch.snapshot === 0) await writeSnapshot(store, `${id}`, state);
      files.splice(batch.snapshot === 0 ? 0 : files.length, files.length, `${id}`);
    }
    expect(rows(await restore(store, files, undefined))).toEqual(rows(state));
    const parts = await Promise.all(
      [
        [0, 100],
        [100, 256],
      ].map(([start, end]) => restore(store, files, { start, end, groups: 256 })),
    );
    expect([parts[0].size + parts[1].size, new Map(parts.flatMap(rows))]).toEqual([model.size, model]);
  });
  await fc.assert(property, { seed: 3, numRuns: 50 });
});

it('keeps deadlines when many removed keys are cleared out of the timers', () => {
  const state = new KeyedState();
  for (let key = 0; key < 5000; key++) {
    state.set(state.slot(key), key % 1000 === 0 ? 'kept' : undefined);
    state.setDeadline(state.slot(key), 5000 - key);
  }
  state.settle();
  expect(state.earliestDeadline).toBe(1000);
  expect(
    state
      .takeExpired(3001)
      .map((index) => state.keyAt(index))
      .sort(),
  ).toEqual([2000, 3000, 4000]);
});
