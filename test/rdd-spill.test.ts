// A task thread here has a heap of about 37 MiB, and each job handles far more than that in one partition.
import { readdirSync, readlinkSync } from 'node:fs';
import { Context, StorageLevel } from 'millrace';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { until } from './harness.js';

let context;
beforeAll(() => {
  const conf = { 'log.level': 'error', 'executor.memory': '64m', 'driver.maxResultSize': '20m', 'task.maxFailures': 1 };
  context = new Context({ master: 'local[1]', conf });
});
afterAll(() => context.stop());

const STRIDE = 7919;

/** `[key, { n, text }]` for each n in order, with the keys shuffled. */
const generate = (count, keys, chars) =>
  context.parallelize([0], 1).flatMap(function* () {
    for (let n = 0; n < count; n++)
      yield [(n * STRIDE) % keys, { n, text: Buffer.alloc(chars, `${n} `).latin1Slice() }];
  });

function openSpills() {
  return readdirSync('/proc/self/fd').filter((fd) => {
    try {
      return /\/spill-/.test(readlinkSync(`/proc/self/fd/${fd}`));
    } catch {
      return false;
    }
  });
}

describe.each([
  ['many small records', 160_000, 40_000, 200],
  ['large records', 240, 60, 300_000],
])('%s', (_, count, keys, chars) => {
  const isIntact = (key, { n, text }) =>
    (n * STRIDE) % keys === key && text.length === chars && text.startsWith(`${n} `);
  const input = () => generate(count, keys, chars);

  it('sort stably, and pass through mapPartitions', async () => {
    const inOrder = input()
      .sortByKey()
      .mapPartitions((records) => {
        let [good, lastKey, lastN] = [0, -1, -1];
        for (const [key, value] of records) {
          if (isIntact(key, value) && (key > lastKey || (key === lastKey && value.n > lastN))) good++;
          [lastKey, lastN] = [key, value.n];
        }
        return [good];
      });
    expect(await inOrder.collect()).toEqual([count]);
  });

  it('group and reduce with keys and values in input order', async () => {
    const reduced = input()
      .mapValues((value) => [value])
      .reduceByKey((a, b) => [...a, ...b]);
    for (const groups of [input().groupByKey(), reduced]) {
      const good = groups
        .zipWithIndex()
        .filter(
          ([[key, values], index]) =>
            values.length === count / keys &&
            values.every((value, at) => value.n === index + at * keys && isIntact(key, value)),
        );
      expect(await good.count()).toBe(keys);
    }
  });

  it('join, from a cache on disk', async () => {
    const rows = generate(count, count, chars).persist(StorageLevel.MEMORY_AND_DISK);
    const joined = rows.join(rows.mapValues(({ n }) => n));
    expect(await joined.filter(([, [value, n]]) => value.n === n && value.text.length === chars).count()).toBe(count);
    rows.unpersist();
  });
});

it('finds distinct records among more than fit', async () => {
  const texts = generate(40_000, 20_000, 1).map(([key]) => Buffer.alloc(3000, `${key} `).latin1Slice());
  expect(await texts.distinct().count()).toBe(20_000);
});

it('keeps in memory what cannot be written, and class instances whole', async () => {
  class Box {
    constructor(text) {
      this.text = text;
    }
  }
  const records = generate(60, 1, 300_000).map(([, { n, text }]) => (n === 50 ? () => text : new Box(text)));
  const kinds = records.mapPartitions((part) =>
    Array.from(part, (record) => (record instanceof Box ? 'box' : typeof record)),
  );
  expect(Object.fromEntries(await kinds.countByValue())).toEqual({ box: 59, function: 1 });
});

it.runIf(process.platform === 'linux')('gives spill files back however a task ends', async () => {
  const sorted = generate(100, 100, 300_000).sortByKey();
  const [during] = await sorted.map(() => openSpills()).take(1);
  expect([during.length, openSpills()]).toEqual([1, []]);
  await expect(sorted.map(() => JSON.parse('{')).count()).rejects.toThrow('JSON');
  expect(openSpills()).toEqual([]);
  await expect(sorted.map(() => process.exit(1)).count()).rejects.toThrow();
  await until(() => openSpills().length === 0);
});

it('refuses an oversized result, from one task or from many', async () => {
  const refusal = { code: 'RESULT_TOO_LARGE', message: expect.stringContaining('driver.maxResultSize (20 MiB)') };
  const endless = generate(Number.POSITIVE_INFINITY, 1, 1000);
  await expect(endless.collect()).rejects.toMatchObject({
    ...refusal,
    hint: expect.stringContaining('saveAsTextFile'),
  });
  const started = context.accumulator(0);
  const spread = context.parallelize(Array(200).keys(), 200).map(() => started.add(1) ?? 'x'.repeat(1 << 20));
  await expect(spread.collect()).rejects.toMatchObject(refusal);
  expect(started.value).toBeLessThan(25);
  // These take 2 MiB as bytes, and far more as objects.
  const compact = context.parallelize(Array(20).keys(), 20).flatMap(() => Array.from({ length: 50_000 }, () => [1, 2]));
  await expect(compact.collect()).rejects.toMatchObject(refusal);
  const taken = await endless.take(12_000);
  expect(taken.filter(([, { n }], index) => n === index)).toHaveLength(12_000);
});
