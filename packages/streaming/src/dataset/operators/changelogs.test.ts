// What the operators with long entries write, and what a restore makes of it.
import { mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { openStore } from '@millrace/storage';
import fc from 'fast-check';
import { expect, it, onTestFinished } from 'vitest';
import { KeyedState } from '../../state/keyed-state.js';
import { restore, writeChanges } from '../../state/state-files.js';
import { avg } from '../aggregates.js';
import { session, sliding } from '../time-windows.js';
import { updateAggregate } from './aggregate.js';
import { layoutOf } from './layouts.js';
import { updateJoin } from './stream-join.js';
import { Aggregation } from './totals.js';

/** Each row comes in a chunk of its own, as if from many map tasks. */
const inputOf = (times, valueAt) => ({
  columns: () => times.map((time) => ({ keys: [time % 2], values: [valueAt(time)] })),
});

const aggregating = (windows) => (state, times, evictMs) => {
  const aggregation = new Aggregation({ mean: avg((time) => time) });
  const layout = layoutOf(aggregation, windows);
  const inputs = [inputOf(times, (time) => layout.add(layout.empty(), time, time))];
  return updateAggregate({ aggregation, windows, mode: 'append', evictMs, lateMs: evictMs - 1 }, { state, inputs });
};

const UPDATES = {
  slices: aggregating(sliding(9, 2)),
  sessions: aggregating(session(2)),
  'join rows': (state, times, evictMs) => {
    const inputs = [0, 1].map((side) =>
      inputOf(
        times.filter((_, at) => at % 2 === side),
        (time) => [time, { time }],
      ),
    );
    return updateJoin({ kind: 'fullOuterJoin', beforeMs: 2, afterMs: 4, stamped: true, evictMs }, { state, inputs });
  },
};

async function open(update) {
  const folder = mkdtempSync(join(tmpdir(), 'millrace-changelogs-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const [store, state, files] = [await openStore(folder), new KeyedState(), []];
  return {
    async batch(times, evictMs) {
      for await (const _ of update(state, times, evictMs));
      const [file, { replayCost }] = [`${files.length}.changes`, state];
      files.push(file);
      await writeChanges(store, file, state);
      state.settle();
      return { bytes: statSync(join(folder, file)).size, replayCost };
    },
    async expectRestorable() {
      expect((await restore(store, files)).entries(0, 2)).toEqual(state.entries(0, 2));
    },
  };
}

it.each(Object.keys(UPDATES))('restores %s from changelogs as they were', async (name) => {
  const batches = fc.array(fc.array(fc.noBias(fc.nat(300)), { maxLength: 60, size: 'max' }), { minLength: 6 });
  const property = fc.asyncProperty(batches, async (all) => {
    const operator = await open(UPDATES[name]);
    for (const [at, offsets] of all.entries()) {
      const times = offsets.map((offset) => 40 * at + 10 + offset);
      await operator.batch(times, 40 * at);
      await operator.expectRestorable();
    }
  });
  await fc.assert(property, { seed: 1, numRuns: 8 });
});

it.each(Object.keys(UPDATES))('writes only the %s that changed', async (name) => {
  const operator = await open(UPDATES[name]);
  const spaced = (from, length) => Array.from({ length }, (_, at) => from + 7 * at);
  const whole = await operator.batch(spaced(100, 6000), 0);
  const few = await operator.batch([20_001, 30_002, 50_000], 130);
  expect(few.bytes).toBeLessThan(whole.bytes / 50);
  expect(few.replayCost).toBeLessThan(whole.replayCost);
  await operator.batch(spaced(1102, 6000), 140);
  await operator.expectRestorable();
});
