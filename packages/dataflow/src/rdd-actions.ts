import { compareKeys } from '@millrace/serde';
import type { Lineage } from './lineage.js';
import { call } from './node.js';
import * as actions from './operators/actions.js';
import { checkFunction, checkInteger, checkOptions } from './operators/arguments.js';
import { collect, take } from './operators/collect.js';
import { addStep } from './operators/narrow.js';
import { one, tally, tallyKeys } from './operators/pairs.js';
import { aggregate, emptyError, reduce, select } from './operators/reductions.js';
import { saveAsTextFile } from './operators/save-text.js';

/** The methods of an RDD that run a job. */
export abstract class RDDActions<out T> {
  /** @internal */
  readonly lineage: Lineage<T>;

  /** @internal */
  constructor(lineage: Lineage<T>) {
    this.lineage = lineage;
  }

  /** @example await lines.getNumPartitions() */
  async getNumPartitions(): Promise<number> {
    return (await this.lineage.node()).partitions;
  }

  /**
   * Brings every record to the driver, in partition order. More than `driver.maxResultSize` is refused.
   *
   * @example const rows = await totals.collect()
   */
  collect(): Promise<T[]> {
    return this.#act(collect(this.lineage));
  }

  /** @example await lines.count() */
  count(): Promise<number> {
    return this.#act(actions.count(this.lineage));
  }

  /**
   * The first `count` records. It computes only as many partitions as it needs.
   *
   * @example await lines.take(10)
   */
  async take(count: number): Promise<T[]> {
    return this.#act(take(this.lineage, checkInteger(count, 'take: the count', 0)));
  }

  /**
   * Fails with `EMPTY_RDD` if there is no record.
   *
   * @example const header = await lines.first()
   */
  async first(): Promise<T> {
    const taken = await this.take(1);
    if (taken.length === 0) throw emptyError('first', 'Use take(1), which gives an empty array.');
    return taken[0] as T;
  }

  /** @example if (await batch.isEmpty()) return; */
  async isEmpty(): Promise<boolean> {
    return (await this.#act(take(addStep(this.lineage, { kind: 'map', name: 'isEmpty', fn: one }), 1))).length === 0;
  }

  /**
   * The `count` greatest records, greatest first. By default records compare as keys do.
   *
   * @example await counts.top(10, (a, b) => a[1] - b[1])
   */
  top(count: number, compare: (a: T, b: T) => number = compareKeys): Promise<T[]> {
    return this.#act(select(this.lineage, { name: 'top', count, compare }));
  }

  /**
   * The `count` least records, least first.
   *
   * @example await latencies.takeOrdered(5)
   */
  takeOrdered(count: number, compare: (a: T, b: T) => number = compareKeys): Promise<T[]> {
    return this.#act(select(this.lineage, { name: 'takeOrdered', count, compare }));
  }

  /**
   * Merges the records in order. `fn` must be associative. Fails with `EMPTY_RDD` if there is no record.
   *
   * @example await sizes.reduce((a, b) => a + b)
   */
  reduce(fn: (a: T, b: T) => T): Promise<T> {
    return this.#act(reduce(this.lineage, fn));
  }

  /**
   * `reduce`, starting from a copy of `zero` in each partition and once more on the driver.
   *
   * @example await sizes.fold(0, (a, b) => a + b)
   */
  fold(zero: T, fn: (a: T, b: T) => T): Promise<T> {
    return this.#act(aggregate(this.lineage, 'fold', zero, fn, fn));
  }

  /**
   * `fold`, with a total of another type. Both functions may change their first argument and return it.
   *
   * @example await words.aggregate(0, (letters, word) => letters + word.length, (a, b) => a + b)
   */
  aggregate<U>(zero: U, merge: (total: U, record: T) => U, mergeTotals: (a: U, b: U) => U): Promise<U> {
    return this.#act(aggregate(this.lineage, 'aggregate', zero, merge, mergeTotals));
  }

  /**
   * Keys are counted by value, but a `Map` finds an array or object key only by identity: iterate over those.
   *
   * @example (await clicks.countByKey()).get('/home')
   */
  async countByKey<K>(this: RDDActions<readonly [K, unknown]>): Promise<Map<K, number>> {
    return new Map(await this.#act(collect(tallyKeys(this.lineage, 'countByKey'), 'countByKey')));
  }

  /** @example (await words.countByValue()).get('the') */
  async countByValue(): Promise<Map<T, number>> {
    return new Map(await this.#act(collect(tally(this.lineage, 'countByValue'), 'countByValue')));
  }

  /**
   * Calls `fn` on an executor for each record. A promise that it returns is awaited before the partition's next record.
   * A task that is retried calls it again.
   *
   * @example await alerts.foreach((alert) => send(alert))
   */
  async foreach(fn: (record: T) => unknown): Promise<void> {
    await this.#act(this.lineage.run('foreach', call(actions.foreachTask<T>, checkFunction(fn, 'foreach'))));
  }

  /**
   * Calls `fn` on an executor for each partition, and awaits it. A task that is retried calls it again.
   *
   * @example await rows.foreachPartition(async (part) => { await pool.insert([...part]); })
   */
  async foreachPartition(fn: (records: IterableIterator<T>, partition: number) => unknown): Promise<void> {
    const name = 'foreachPartition';
    await this.#act(this.lineage.run(name, call(actions.foreachPartitionTask<T>, checkFunction(fn, name))));
  }

  /**
   * Writes a `part-NNNNN` file for each partition, then `_SUCCESS`. A string is a line as it stands, and any other
   * record is JSON. The folder must be empty or absent; `overwrite` replaces an earlier save and keeps other files.
   *
   * @example await counts.map(([word, n]) => `${word}\t${n}`).saveAsTextFile('out/counts')
   */
  async saveAsTextFile(dir: string, options?: { readonly overwrite?: boolean | undefined }): Promise<void> {
    const { overwrite } = checkOptions(options, 'saveAsTextFile', '{ overwrite: true }', ['overwrite']);
    await this.#act(saveAsTextFile(this.lineage, dir, overwrite === true));
  }

  /** The caller gets a promise of its own, so that a failure which it does not handle is still reported as such. */
  async #act<R>(action: Promise<R>): Promise<R> {
    this.lineage.scope?.noteAction?.(action);
    return await action;
  }
}
