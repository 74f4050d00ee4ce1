import { expect, it } from 'vitest';
import { Budget } from './budget.js';

const INTERVAL_MS = 100;

/** Runs 600 batches against an endless backlog, and describes the last 300. `cost` is in milliseconds. */
function simulate(cost, noise = 0, unit = 1) {
  const budget = new Budget(INTERVAL_MS, 25_000, 10);
  const batches = [];
  let [seed, lateMs] = [1, 0];
  for (let index = 0; index < 600; index++) {
    seed = (seed * 48_271) % 2_147_483_647;
    const records = Math.ceil(budget.records / unit) * unit;
    const processingMs = cost(records, index) * (1 + noise * (seed / 2 ** 30 - 1));
    budget.observe({ records, processingMs, lateMs });
    lateMs = Math.min(10 * INTERVAL_MS, Math.max(0, lateMs + processingMs - INTERVAL_MS));
    if (index >= 300) batches.push({ records, processingMs });
  }
  const sum = (of) => batches.reduce((total, batch) => total + of(batch), 0);
  return {
    meanMs: sum(({ processingMs }) => processingMs) / batches.length,
    recordsPerMs: sum(({ records }) => records) / sum(({ processingMs }) => Math.max(INTERVAL_MS, processingMs)),
  };
}

it.each([
  ['cheap records', 0.0001, (records) => 2 + records * 0.0001],
  ['dear records', 2, (records) => 2 + records * 2],
  ['records that become dearer', 0.05, (records, index) => 5 + records * (index < 200 ? 0.01 : 0.05)],
  ['one long stall', 0.01, (records, index) => (index === 280 ? 60_000 : 5 + records * 0.01)],
])('fills most of the interval, and no more, with %s', (_, msPerRecord, cost) => {
  for (const noise of [0, 0.1]) {
    const { meanMs, recordsPerMs } = simulate(cost, noise);
    expect(meanMs).toBeLessThan(INTERVAL_MS);
    expect(recordsPerMs * msPerRecord).toBeGreaterThan(0.6);
  }
});

it.each([
  ['just above the target', () => 90],
  ['above the interval', () => 150],
  ['far above the interval', () => 2000],
  ['that creeps up, as that of growing state does', (index) => index / 2],
])('is not starved by a fixed cost %s', (_, fixedMs) => {
  for (const noise of [0, 0.1]) {
    const { meanMs, recordsPerMs } = simulate((records, index) => fixedMs(index) + records * 0.01, noise);
    expect(recordsPerMs * 0.01).toBeGreaterThan(0.3);
    expect(meanMs).toBeLessThan(3 * fixedMs(600));
  }
});

it.each([90, 150])('is not starved by a fixed cost of %d ms when its source comes in large units', (fixedMs) => {
  const afterOutage = (records, index) => (index < 20 ? records * 100 : fixedMs + records * 0.01);
  expect(simulate(afterOutage, 0, 50).recordsPerMs * 0.01).toBeGreaterThan(0.3);
  expect(simulate((records) => 2 + records * 0.05, 0, 500).meanMs).toBeLessThan(1.1 * INTERVAL_MS);
});

it.each([60, 150, 400])(
  'is not starved by a fixed cost of about %d ms that varies wildly, as on a crowded machine',
  (fixedMs) => {
    let seed = 7;
    const wild = () => {
      seed = (seed * 16_807) % 2_147_483_647;
      return 4 ** (seed / 2 ** 30 - 1);
    };
    const { meanMs, recordsPerMs } = simulate((records) => (fixedMs + records * 0.01) * wild());
    expect(recordsPerMs * 0.01).toBeGreaterThan(0.2);
    expect(meanMs).toBeLessThan(10 * fixedMs);
  },
);

it('is not lowered by a quiet spell', () => {
  const budget = new Budget(INTERVAL_MS, 25_000, 10);
  for (const records of [0, 3, 0, 1, 1, 40]) budget.observe({ records, processingMs: 5, lateMs: 0 });
  expect(budget.records).toBe(2500);
});

it('is only halved by one slow batch, such as a recovery, and cut to fit by a second', () => {
  const budget = new Budget(INTERVAL_MS, 25_000, 10);
  const after = (processingMs) => {
    budget.observe({ records: budget.records, processingMs, lateMs: 0 });
    return budget.records;
  };
  expect([after(80), after(4000), after(2000)]).toEqual([2500, 1250, 100]);
});
