import { expect, test } from 'vitest';
import { loadSimulator } from './build.js';
import { PLANTS } from './plants.js';

const SEEDS = Array.from({ length: 40 }, (_, index) => index + 1);

test('the engine keeps every rule under the fixed seeds, and a seed replays exactly', async () => {
  const { simulate } = await loadSimulator();
  const outcomes = [];
  for (const seed of SEEDS) outcomes.push(await simulate({ seed }));
  expect(outcomes.filter(({ violation }) => violation)).toEqual([]);
  expect(new Set(outcomes.map(({ digest }) => digest)).size).toBe(SEEDS.length);
  // The first of these ran with the engine's caches empty, and each ran after other seeds than it does now.
  for (const seed of [17, 1, 8]) expect(await simulate({ seed })).toEqual(outcomes[seed - 1]);
}, 240_000);

test('a cluster of 100 executors runs a job through the loss of workers, its master and its driver', async () => {
  const { simulateLarge } = await loadSimulator();
  const { violation, phases } = await simulateLarge(100, { seed: 1 });
  expect(violation).toBeUndefined();
  // Each executor must learn of each other one, once.
  expect(phases[1].driver.bytes).toBeLessThan(100 * 100 * 100);
}, 240_000);

test.for(Object.entries(PLANTS))('the planted fault %s is caught', { timeout: 240_000 }, async ([name, { rule }]) => {
  const { simulate } = await loadSimulator(name);
  let broken;
  for (let seed = 1; seed <= 500 && broken !== rule; seed++) broken = (await simulate({ seed })).violation?.rule;
  expect(broken).toBe(rule);
});
