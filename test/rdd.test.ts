import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Context } from 'millrace';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { anyRows, asBag, canonical, rankOf } from './fixtures/model/keys.js';
import { anyPipeline, onEngine, onModel, RDD_OPERATIONS } from './fixtures/model/operations.js';
import { ROOT, run, tempDir } from './harness.js';

const range = (count) => Array.from({ length: count }, (_, n) => n);
const add = (a, b) => a + b;
const read = (dir) => Object.fromEntries(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name), 'utf8')]));

/** Passes records on, but fails once, at the record that `when` picks. */
function failOnce(when) {
  const marker = join(tempDir(), 'failed');
  const fn = (record) => {
    if (!when(record) || existsSync(marker)) return record;
    writeFileSync(marker, '');
    throw new Error('Once.');
  };
  return { fn, hasFailed: () => existsSync(marker) };
}

/** The shuffles that a plan goes through. */
async function shufflesOf(rdd) {
  const shuffles = new Set();
  const visit = (node) => {
    for (const { shuffle, node: parent } of node.dependencies?.(0) ?? []) {
      if (shuffle) shuffles.add(shuffle);
      visit(shuffle?.node ?? parent);
    }
  };
  visit(await rdd.lineage.node());
  return shuffles.size;
}

function contextFor(master) {
  const held = {};
  beforeAll(() => {
    held.context = new Context({ master, conf: { 'log.level': 'error', 'executor.memory': '256m' } });
  });
  afterAll(() => held.context.stop());
  return held;
}

describe.each(['local[2]', 'local-cluster[2,1,256]'])('on %s', (master) => {
  const held = contextFor(master);
  const anySlices = fc.integer({ min: 1, max: 4 });

  it('gives what plain arrays give, for random pipelines', async () => {
    const { context } = held;
    const property = fc.asyncProperty(
      anyPipeline(RDD_OPERATIONS),
      anyRows(),
      anyRows(20),
      anySlices,
      async (pipeline, rows, other, slices) => {
        const result = onEngine(pipeline, context.parallelize(rows, slices), context.parallelize(other, 2));
        expect(asBag(await result.collect())).toEqual(asBag(onModel(pipeline, rows, other)));
      },
    );
    await fc.assert(property, { seed: master.length, numRuns: 60 });
  });

  it('sorts stably in both directions, and keeps values in input order', async () => {
    const property = fc.asyncProperty(
      anyRows(),
      anySlices,
      anySlices,
      fc.boolean(),
      async (rows, slices, partitions, ascending) => {
        const numbered = rows.map(([key], index) => [key, index]);
        const rdd = held.context.parallelize(numbered, slices);
        const sorted = numbered.toSorted((a, b) => (rankOf(a[0]) - rankOf(b[0])) * (ascending ? 1 : -1));
        expect(await rdd.sortByKey({ ascending, partitions }).collect()).toEqual(sorted);
        expect((await rdd.keys().takeOrdered(3)).map(rankOf)).toEqual(
          rows
            .map(([key]) => rankOf(key))
            .sort((a, b) => a - b)
            .slice(0, 3),
        );
        for (const [key, values] of await rdd.groupByKey({ partitions }).collect())
          expect(values).toEqual(numbered.filter((row) => canonical(row[0]) === canonical(key)).map((row) => row[1]));
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 20 });
  });

  it('saves the output of one attempt, and replaces only an earlier save', async () => {
    const dir = join(tempDir(), 'out');
    const { fn, hasFailed } = failOnce((record) => record === 'b');
    await held.context
      .parallelize(['a', 'b', ['k', 1], 7], 2)
      .map(fn)
      .saveAsTextFile(dir);
    const saved = { _SUCCESS: '', 'part-00000': 'a\nb\n', 'part-00001': '["k",1]\n7\n' };
    expect([hasFailed(), read(dir)]).toEqual([true, saved]);
    const lines = held.context.textFile(dir);
    await expect(lines.saveAsTextFile(dir)).rejects.toMatchObject({ code: 'OUTPUT_EXISTS' });
    await expect(lines.saveAsTextFile(join(dir, '_SUCCESS'))).rejects.toThrow('is a file');
    await expect(
      lines
        .map(() => 'a\nb')
        .coalesce(1)
        .saveAsTextFile(dir, { overwrite: true }),
    ).rejects.toThrow('line break');
    expect(read(dir)).toEqual(saved);
    writeFileSync(join(dir, 'part-notes'), 'mine');
    await lines
      .filter((line) => line === 'a')
      .coalesce(1)
      .saveAsTextFile(dir, { overwrite: true });
    expect(read(dir)).toEqual({ _SUCCESS: '', 'part-00000': 'a\n', 'part-notes': 'mine' });
  });
});

describe('an RDD', () => {
  const held = contextFor('local[2]');

  it('reduces, selects and counts', async () => {
    const letters = held.context.parallelize([...'banana'], 8);
    expect(await letters.reduce(add)).toBe('banana');
    expect(await held.context.parallelize([1, 2, 3], 2).fold(10, add)).toBe(36);
    const zero = [];
    const push = (all, item) => (all.push(item) ? all : all);
    expect(await letters.coalesce(2).aggregate(zero, push, push)).toEqual([[...'ban'], [...'ana']]);
    expect(zero).toEqual([]);
    expect([await letters.first(), await letters.isEmpty(), await letters.top(3)]).toEqual(['b', false, [...'nnb']]);
    expect(await letters.countByValue()).toEqual(
      new Map([
        ['b', 1],
        ['a', 3],
        ['n', 2],
      ]),
    );
    expect(await letters.keyBy((letter) => letter > 'a').countByKey()).toEqual(
      new Map([
        [true, 3],
        [false, 3],
      ]),
    );
    const many = held.context.parallelize(
      range(3000).map((n) => (n * 7) % 3000),
      2,
    );
    expect(await many.top(2)).toEqual([2999, 2998]);
    expect(await many.takeOrdered(200, (a, b) => b - a)).toEqual(range(200).map((n) => 2999 - n));
    expect(
      await letters
        .coalesce(2)
        .mapPartitionsWithIndex((index, part) => [index + [...part].join('')])
        .collect(),
    ).toEqual(['0ban', '1ana']);
    expect(await held.context.parallelize([undefined]).first()).toBeUndefined();
  });

  it('may have no partitions', async () => {
    const empty = held.context.emptyRDD();
    expect([await empty.isEmpty(), await empty.fold(0, add), await empty.top(1)]).toEqual([true, 0, []]);
    for (const rdd of [
      empty.sortBy(add),
      empty.zipWithIndex(),
      empty.join(empty),
      empty.repartition(2),
      empty.coalesce(1),
    ])
      expect(await rdd.collect()).toEqual([]);
    for (const action of [() => empty.first(), () => empty.reduce(add)])
      await expect(action()).rejects.toMatchObject({ code: 'EMPTY_RDD' });
  });

  it('awaits what foreach returns, one record at a time', async () => {
    const order = held.context.accumulator('', add);
    await held.context
      .parallelize([20, 1], 1)
      .foreach((ms) => new Promise((resolve) => setTimeout(resolve, ms)).then(() => order.add(`${ms};`)));
    expect(order.value).toBe('20;1;');
    await expect(held.context.parallelize([1]).foreach(() => Promise.reject(new Error('No.')))).rejects.toThrow(
      /No\.\nIn foreach/,
    );
  });

  it('does not shuffle what is already partitioned', async () => {
    const pairs = held.context.parallelize(range(20), 2).keyBy((n) => n % 5);
    for (const placed of [
      pairs.partitionBy(3),
      pairs.partitionBy({ partitions: 3, partitionOf: (key) => key % 3 }),
      pairs.sortByKey(),
    ]) {
      const sums = placed
        .filter(Boolean)
        .flatMapValues((n) => [n])
        .union(placed)
        .distinct()
        .reduceByKey(add);
      const joined = sums.join(placed.groupByKey()).mapValues(([sum, all]) => sum - all.reduce(add));
      expect(await shufflesOf(joined)).toBe(1);
      expect(await joined.values().collect()).toEqual([0, 0, 0, 0, 0]);
      expect(await shufflesOf(pairs.join(placed))).toBe(2);
      expect(await shufflesOf(placed.map((pair) => pair).groupByKey())).toBe(2);
    }
    expect(await shufflesOf(pairs.sortByKey().sortByKey())).toBe(1);
  });

  it('deals and samples evenly, and the same on a retry', async () => {
    const numbers = (fn) => held.context.parallelize(range(10_000), 2).map(fn);
    for (const build of [
      (rdd) => rdd.repartition(3),
      (rdd) => rdd.sample(false, 0.3, 1),
      (rdd) => rdd.sample(true, 2, 1),
    ]) {
      const { fn, hasFailed } = failOnce((n) => n === 9000);
      expect(await build(numbers(fn)).glom().collect()).toEqual(await build(numbers(Number)).glom().collect());
      expect(hasFailed()).toBe(true);
    }
    const sizes = (rdd) =>
      rdd
        .glom()
        .map((part) => part.length)
        .collect();
    expect(await sizes(numbers(Number).repartition(4))).toEqual([2500, 2500, 2500, 2500]);
    for (const size of await sizes(numbers(Number).sortBy((n) => -n, { partitions: 4 })))
      expect(Math.abs(size - 2500)).toBeLessThan(600);
    expect(Math.abs((await numbers(Number).sample(false, 0.3, 5).count()) - 3000)).toBeLessThan(200);
    expect(Math.abs((await numbers(Number).sample(true, 2, 5).count()) - 20_000)).toBeLessThan(600);
    expect(await numbers(Number).sample(false, 0.3, 5).take(20)).not.toEqual(
      await numbers(Number).sample(false, 0.3, 6).take(20),
    );
  });

  it('keeps a change in place out of other records', async () => {
    class Tab {
      hits = 0;
      hit() {
        return ++this.hits;
      }
    }
    const side = held.context.parallelize(range(3), 2).map(() => [['k'], { tab: new Tab() }]);
    const hits = side.join(side).map(([key, [a, b]]) => [key.push(0), a.tab.hit(), b.tab.hit()]);
    expect(await hits.collect()).toEqual(range(9).map(() => [2, 1, 1]));
    expect(
      await side
        .sample(true, 5, 1)
        .map(([, { tab }]) => tab.hit())
        .distinct()
        .collect(),
    ).toEqual([1]);
    const reused = [0];
    const keyed = held.context.parallelize(range(6), 1).map((n) => [Object.assign(reused, [n % 2]), n]);
    expect(await keyed.groupByKey({ partitions: 1 }).collect()).toEqual([
      [[0], [0, 2, 4]],
      [[1], [1, 3, 5]],
    ]);
  });

  it('refuses bad arguments by name', async () => {
    const pairs = held.context.parallelize([[1, 2]]);
    expect(() => pairs.sortByKey(false)).toThrow('{ ascending: false }');
    expect(() => pairs.sample(0.1)).toThrow('withReplacement');
    expect(() => pairs.sample(false, 2)).toThrow('from 0 to 1');
    expect(() => pairs.repartition()).toThrow('repartition: partitions');
    expect(() => pairs.join([[1, 2]])).toThrow('join needs an RDD');
    expect(() => pairs.keyBy(async () => 1)).toThrow('async');
    expect(() => pairs.checkpoint()).toThrow('needs a folder');
    await expect(pairs.partitionBy({ partitions: 2, partitionOf: () => 2 }).count()).rejects.toThrow(
      'from 0 to 1, not 2',
    );
    await expect(pairs.values().keys().count()).rejects.toThrow(/pair, not 2\.\nIn keys/);
    await expect(pairs.sortBy(() => new Map()).count()).rejects.toThrow('Map');
  });
});

it('cuts a lineage at a checkpoint, and removes the files with the RDD or the context', async () => {
  const dir = tempDir();
  const program = `
    import { readdirSync } from 'node:fs';
    import { setTimeout as sleep } from 'node:timers/promises';
    import { Context } from 'millrace';
    const context = new Context({ master: 'local[1]' });
    const dir = ${JSON.stringify(dir)};
    context.setCheckpointDir(dir);
    const calls = context.accumulator(0);
    let rdd = context.parallelize([[1, 0], [2, 0]], 2).partitionBy(2);
    for (let round = 0; round < 4; round++) {
      const marked = rdd.mapValues((n) => (calls.add(1), n + 1));
      rdd = marked.filter(() => true);
      marked.checkpoint();
      await rdd.count();
    }
    while (readdirSync(dir).length > 1) await sleep(10, gc());
    const result = [await rdd.values().collect(), calls.value, readdirSync(dir).length];
    await context.stop();
    console.log(JSON.stringify([...result, readdirSync(dir), typeof rdd]));`;
  const app = join(tempDir({ 'app.js': program }), 'app.js');
  const { stdout, stderr } = await run(process.execPath, ['--expose-gc', join(ROOT, 'dist/cli.js'), 'submit', app]);
  expect(stdout, stderr).toBe('[[4,4],8,1,[],"object"]\n');
});
