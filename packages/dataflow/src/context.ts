import { checkOptionNames, DRIVER_ONLY, type DriverOnly, MillraceError } from '@millrace/common';
import {
  type Accumulator,
  type AccumulatorOptions,
  addNumbers,
  DriverAccumulator,
  type Merge,
  NamedAccumulators,
} from './accumulator.js';
import { type Broadcast, DriverBroadcast } from './broadcast.js';
import type { Engine } from './engine.js';
import type { Lineage } from './lineage.js';
import { checkPartitions, checkSynchronous } from './operators/arguments.js';
import { Checkpoints } from './operators/checkpoints.js';
import { parallelize, textFile } from './operators/sources.js';
import { union } from './operators/union.js';
import { RDD, type Value } from './rdd.js';

/** The part of a `Context` that makes RDDs and shared variables. */
export class RDDContext {
  /** @internal */
  readonly engine: Engine;
  /** @internal */
  readonly checkpoints = new Checkpoints();
  /** @internal */
  readonly namedAccumulators = new NamedAccumulators();
  /** @internal Told the block group of each new broadcast. */
  readonly broadcastWatchers = new Set<(group: string) => void>();

  /** @internal */
  constructor(engine: Engine) {
    this.engine = engine;
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return { what: 'a context', wayOut: 'Tasks cannot start jobs. Read what you need from it outside the function.' };
  }

  /** @example context.parallelize([1, 2, 3, 4], 2) */
  parallelize<T extends Value>(items: Iterable<T>, partitions?: number): RDD<T> {
    return new RDD(this, parallelize(this.engine, [...items], checkPartitions(partitions, 'parallelize')));
  }

  /**
   * The lines of a file, of a folder's files, or of those that match a glob. Every executor must see the same path.
   * `partitions` is a minimum, where the files can be split.
   *
   * @example context.textFile('logs/*.log.gz')
   */
  textFile(path: string, partitions?: number, options?: { readonly encoding?: string }): RDD<string> {
    checkOptionNames(options, 'textFile', ['encoding']);
    return new RDD(this, textFile(this.engine, path, checkPartitions(partitions, 'textFile'), options?.encoding));
  }

  /**
   * An RDD with no partitions.
   *
   * @example let seen = context.emptyRDD<string>()
   */
  emptyRDD<T = never>(): RDD<T> {
    return this.union<T>([]);
  }

  /** @example context.union(days.map((day) => context.textFile(`logs/${day}`))) */
  union<T>(rdds: Iterable<RDD<T>>): RDD<T> {
    const parents = [...rdds].map((rdd) => this.lineageOf(rdd, 'union'));
    return new RDD(this, union(this.engine, parents));
  }

  /**
   * Where `rdd.checkpoint()` writes. Every executor must see the same path.
   *
   * @example context.setCheckpointDir('/mnt/shared/scratch')
   */
  setCheckpointDir(dir: string): void {
    this.checkpoints.setLocation(dir);
  }

  /** @internal Checks an operator's argument. */
  lineageOf<T>(rdd: RDD<T>, operator: string): Lineage<T> {
    if (rdd instanceof RDD && rdd.context.engine === this.engine) return rdd.lineage;
    const problem = rdd instanceof RDD ? 'cannot mix the RDDs of two contexts' : 'needs an RDD';
    throw new MillraceError('BAD_ARGUMENT', `${operator} ${problem}.`);
  }

  /** @example const stopWords = context.broadcast(new Set(['a', 'the'])) */
  broadcast<T>(value: T): Broadcast<T> {
    const broadcast = new DriverBroadcast(this.engine, value);
    for (const watcher of this.broadcastWatchers) watcher(broadcast.ref.group);
    return broadcast;
  }

  /**
   * A total of numbers, or of anything that `merge` can join in any order.
   *
   * @example const errors = context.accumulator(0, { name: 'errors' })
   * @example const seen = context.accumulator<string[]>([], (all, more) => [...all, ...more])
   */
  accumulator(initial: number, options?: AccumulatorOptions): Accumulator<number>;
  accumulator(initial: bigint, options?: AccumulatorOptions): Accumulator<bigint>;
  accumulator<T>(initial: T, merge: (total: T, amount: T) => T, options?: AccumulatorOptions): Accumulator<T>;
  accumulator<T>(initial: T, second?: Merge<T> | AccumulatorOptions, third?: AccumulatorOptions): Accumulator<T> {
    const [merge, options] = typeof second === 'object' ? [undefined, second] : [second, third];
    if (merge === undefined && typeof initial !== 'number' && typeof initial !== 'bigint') {
      throw new MillraceError(
        'BAD_ARGUMENT',
        'An accumulator of anything but numbers needs a function that merges two.',
      );
    }
    const add = checkSynchronous(merge ?? (addNumbers as unknown as Merge<T>), 'accumulator');
    const accumulator = new DriverAccumulator(this.engine.nextId(), initial, add);
    if (options?.name !== undefined) this.namedAccumulators.add(options.name, accumulator);
    return accumulator;
  }
}
