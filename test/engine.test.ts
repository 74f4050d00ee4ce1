import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Context } from 'millrace';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { tempDir } from './harness.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);

describe.each(['local[2]', 'local-cluster[2,1,256]'])('on %s', (master) => {
  let context;
  beforeAll(() => {
    context = new Context({ master, conf: { 'log.level': 'error', 'executor.memory': '256m' } });
  });
  afterAll(() => context.stop());

  it('runs narrow operators in order, and cuts partitions as Spark does', async () => {
    const numbers = context.parallelize(range(10), 3);
    const result = numbers
      .flatMap((n) => [n, n + 100])
      .filter((n) => n % 2 === 0)
      .map((n) => `#${n}`);
    expect(await result.collect()).toEqual(['#0', '#100', '#2', '#102', '#4', '#104', '#6', '#106', '#8', '#108']);
    expect(await result.count()).toBe(10);
    expect(await numbers.mapPartitions(async (part) => [[...part]]).collect()).toEqual([
      [0, 1, 2],
      [3, 4, 5],
      [6, 7, 8, 9],
    ]);
    expect(
      await context
        .parallelize([])
        .map((n) => [n, n])
        .reduceByKey((a) => a)
        .collect(),
    ).toEqual([]);
  });

  it('takes only what it needs, even from a record that never ends', async () => {
    const endless = context.parallelize([1, 2], 2).flatMap(function* (start) {
      if (start === 2) throw new Error('The second partition is not needed.');
      for (let n = start; ; n++) yield n;
    });
    expect(await endless.take(3)).toEqual([1, 2, 3]);
    expect(await context.parallelize([7], 9).take(2)).toEqual([7]);
  });

  it('combines by value through a shuffle that is larger than a frame, in the order of the input', async () => {
    const pairs = context.parallelize(range(4), 4).flatMap(function* (part) {
      for (let n = 0; n < 60_000; n++) yield [['key', n], `${part}`];
    });
    const joined = await pairs.reduceByKey((a, b) => a + b, { partitions: 3 }).collect();
    expect(new Set(joined.map(([, value]) => value))).toEqual(new Set(['0123']));
    expect(joined.map(([key]) => key[1]).sort((a, b) => a - b)).toEqual(range(60_000));
  });

  it('reads a broadcast that is larger than a frame, and again after it was freed', async () => {
    const table = context.broadcast(new Map(range(200_000).map((n) => [n, `value ${n}`])));
    const looked = context.parallelize([5, 199_999], 2).map((n) => table.value.get(n));
    expect(await looked.collect()).toEqual(['value 5', 'value 199999']);
    table.unpersist();
    expect(await looked.collect()).toEqual(['value 5', 'value 199999']);
  });

  it('computes a cached partition once, and a shuffle once', async () => {
    const calls = context.accumulator(0);
    const counted = context.parallelize(range(6), 2).map((n) => {
      calls.add(1);
      return [n % 2, n];
    });
    const sums = counted.reduceByKey((a, b) => a + b);
    await Promise.all([sums.count(), sums.count()]);
    expect(calls.value).toBe(6);
    counted.cache();
    await counted.count();
    expect((await counted.collect()).length).toBe(6);
    expect(calls.value).toBe(12);
    await counted.unpersist().count();
    expect(calls.value).toBe(18);
  });

  it.each([
    [
      'throws',
      () => {
        throw new Error('once');
      },
    ],
    ['exits', () => process.exit(3)],
  ])('retries a task that %s once, and counts it once', async (_, fail) => {
    const marker = join(tempDir(), 'failed');
    const calls = context.accumulator(0);
    await context.parallelize(range(4), 2).foreachPartition((part, index) => {
      calls.add([...part].length);
      if (index === 1 && !existsSync(marker)) fail(writeFileSync(marker, ''));
    });
    expect([existsSync(marker), calls.value]).toEqual([true, 4]);
  });

  it('names the operator, the record and the line of code, and ends the other tasks of a failed job', async () => {
    const file = join(tempDir({ 'in.txt': 'spin\nspin\nspin\nfine\nfine\nfine\nbad\n' }), 'in.txt');
    const job = context.textFile(file, 2).map((line) => {
      while (line === 'spin');
      if (line === 'bad') throw new RangeError('no good');
      return line;
    });
    const error = await job.collect().catch((thrown) => thrown);
    expect(error.code).toBe('TASK_FAILED');
    expect(error.message).toContain(
      `RangeError: no good\nIn map, on the record at ${file}:7.\nTask 1 of collect failed 4 times`,
    );
    expect(error.cause.stack).toMatch(/engine\.test\.ts:\d+/);
    expect(
      await context
        .parallelize([1, 2], 2)
        .mapPartitions((part) => part)
        .count(),
    ).toBe(2);
  });

  it('holds a task to its heap limit', async () => {
    const hungry = context.parallelize([1], 1).map(() => {
      for (const kept = []; ; ) kept.push(new Array(10_000).fill(kept));
    });
    await expect(hungry.collect()).rejects.toThrow(/ran out of memory, at its heap limit of \d+ MiB/);
  });

  it('refuses what would give a wrong answer without a word', async () => {
    const numbers = context.parallelize([1]);
    expect(() => numbers.filter(async () => false)).toThrow('filter cannot take an async function');
    await expect(numbers.reduceByKey((a) => a).collect()).rejects.toThrow('must be a [key, value] pair, not 1');
    await expect(numbers.flatMap((n) => n * n).collect()).rejects.toThrow('must return an array or an iterable, not 1');
    await expect(numbers.map(() => numbers.count()).collect()).rejects.toThrow('uses `numbers`, but it is an RDD');
  });
});
