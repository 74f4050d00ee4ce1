import {
  checkChoice,
  checkOptionNames,
  DRIVER_ONLY,
  type DriverOnly,
  type Duration,
  MillraceError,
} from '@millrace/common';
import { type AsyncMapper, checkSynchronous, type MapAsyncOptions, RDD, type Value } from '@millrace/dataflow';
import type { Sink } from '../connector.js';
import type { Aggregate } from './aggregates.js';
import type { EventTime } from './event-time.js';
import { aggregateNode } from './operators/aggregate.js';
import { deduplicateNode, wholeRow } from './operators/deduplicate.js';
import { type GroupFunction, type GroupStateOptions, groupStateNode } from './operators/group-state.js';
import type { JoinKeys, JoinKind, JoinOptions } from './operators/join-types.js';
import { refuse, type StatefulOptions } from './operators/stateful.js';
import {
  eventTimeNode,
  mapAsyncNode,
  stepNode,
  unionNode,
  type WatermarkOptions,
  watermarkNode,
} from './operators/stateless.js';
import { staticJoinNode } from './operators/static-join.js';
import { streamJoinNode } from './operators/stream-join.js';
import type { PlanNode } from './plan.js';
import type { QueryManager } from './query-manager.js';
import type { StreamingQuery, WriteStreamOptions } from './streaming-query.js';
import type { TimeWindow, Windows } from './time-windows.js';

/** The argument of `agg`: aggregates by the name of their result. */
export type Aggregates<T> = Readonly<Record<string, Aggregate<T, unknown>>>;

/** `Head`'s fields, and one for each aggregate's result. */
export type AggregatedRow<Head, A> = {
  [Name in keyof Head | keyof A]: Name extends keyof Head
    ? Head[Name]
    : Name extends keyof A
      ? A[Name] extends Aggregate<never, infer Result>
        ? Result
        : never
      : never;
} & {};

const STATEFUL_OPTIONS = ['name', 'partitions'];

export const noKey = (): null => null;

/**
 * An endless table of typed rows. Operators only describe it; each `writeStream` starts a query of its own.
 *
 * @example
 * const query = await context
 *   .readStream(fileSource<Click>('clicks', { format: 'jsonl' }))
 *   .withWatermark((click) => click.time, '10s')
 *   .groupBy((click) => click.page)
 *   .window(tumbling('1m'))
 *   .agg({ views: count() })
 *   .writeStream(consoleSink(), { checkpoint: 'checkpoint' });
 */
export class Dataset<out T> {
  /** @internal */
  readonly manager: QueryManager;
  /** @internal */
  readonly node: PlanNode;

  /** @internal */
  constructor(manager: QueryManager, node: PlanNode) {
    this.manager = manager;
    this.node = node;
  }

  /** @internal */
  get [DRIVER_ONLY](): DriverOnly {
    return { what: 'a Dataset', wayOut: 'Streams exist on the driver only. To combine two, use union or a join.' };
  }

  /**
   * A row keeps its event time through this, `flatMap`, `filter` and `mapAsync`.
   *
   * @example clicks.map((click) => click.page)
   */
  map<U extends Value>(fn: (row: T) => U): Dataset<U> {
    return this.#next(stepNode(this.node, 'map', fn));
  }

  /** @example orders.flatMap((order) => order.items) */
  flatMap<U extends Value>(fn: (row: T) => Iterable<U>): Dataset<U> {
    return this.#next(stepNode(this.node, 'flatMap', fn));
  }

  /** @example requests.filter((request) => request.status >= 500) */
  filter<S extends T>(fn: (row: T) => row is S): Dataset<S>;
  filter(fn: (row: T) => unknown): Dataset<T>;
  filter(fn: (row: T) => unknown): Dataset<T> {
    return this.#next(stepNode(this.node, 'filter', fn));
  }

  /** @example requests.mapAsync(async (request) => ({ ...request, country: await locate(request.ip) }), { concurrency: 16 }) */
  mapAsync<U extends Value>(fn: AsyncMapper<T, U>, options?: MapAsyncOptions): Dataset<U> {
    return this.#next(mapAsyncNode(this.node, fn, options));
  }

  /**
   * The result has an event time and a watermark only if all of its inputs do.
   *
   * @example webClicks.union(appClicks)
   */
  union<U = T>(...others: Dataset<U>[]): Dataset<T | U> {
    return this.#next(unionNode([this.node, ...others.map((other) => this.#nodeOf(other, 'union'))]));
  }

  /**
   * Gives the rows an event time, and says how late they may come. The watermark follows the latest time seen, less
   * `delay`. A window closes once the watermark reaches its end.
   *
   * @example clicks.withWatermark((click) => click.time, '10s', { idleTimeout: '1m' })
   */
  withWatermark(time: (row: T) => EventTime, delay: Duration, options: WatermarkOptions = {}): Dataset<T> {
    checkOptionNames(options, 'withWatermark', ['idleTimeout', 'maxFuture']);
    return this.#next(watermarkNode(this.node, time, delay, options));
  }

  /**
   * Gives the rows an event time, and leaves the watermark as it is. With none, windows never close.
   *
   * @example orders.withEventTime((order) => order.paidAt)
   */
  withEventTime(time: (row: T) => EventTime): Dataset<T> {
    return this.#next(eventTimeNode(this.node, time));
  }

  /**
   * With no function, all rows are one group, with the key `null`.
   *
   * @example clicks.groupBy((click) => click.page).agg({ views: count() })
   */
  groupBy(): GroupedDataset<null, T>;
  groupBy<K extends Value>(key: (row: T) => K): GroupedDataset<K, T>;
  groupBy(key: (row: T) => unknown = noKey): GroupedDataset<unknown, T> {
    return new GroupedDataset(this, checkSynchronous(key, 'groupBy'));
  }

  /**
   * Keeps the first row of each key, which by default is the whole row. With a watermark, a key is remembered for the
   * watermark's delay after that row's time. Without one, it is remembered for good.
   *
   * @example payments.withWatermark((payment) => payment.time, '1h').dropDuplicates((payment) => payment.id)
   */
  dropDuplicates(key: (row: T) => unknown = wholeRow, options: StatefulOptions = {}): Dataset<T> {
    checkOptionNames(options, 'dropDuplicates', STATEFUL_OPTIONS);
    return this.#next(deduplicateNode(this.node, key, options));
  }

  /**
   * Pairs rows with those of another stream, or of fixed data, that have the same key. A key of `null` or `undefined`
   * matches nothing. Tasks share the rows of fixed data, so they must not change them.
   *
   * @example views.join(clicks, { leftKey: (view) => view.ad, rightKey: (click) => click.ad, after: '1h' })
   */
  join<R, K>(other: Dataset<R>, options: JoinOptions<T, R, K>): Dataset<[T, R]>;
  join<R, K>(other: RDD<R> | Iterable<R>, options: JoinKeys<T, R, K>): Dataset<[T, R]>;
  join<R, K>(other: Dataset<R> | RDD<R> | Iterable<R>, options: JoinOptions<T, R, K>): Dataset<[T, R]> {
    return this.#join('join', other, options);
  }

  /**
   * A row with no match in another stream comes out once the watermark shows that none can come.
   *
   * @example views.leftOuterJoin(clicks, { leftKey: (view) => view.ad, rightKey: (click) => click.ad, after: '1h' })
   */
  leftOuterJoin<R, K>(other: Dataset<R>, options: JoinOptions<T, R, K>): Dataset<[T, R | undefined]>;
  leftOuterJoin<R, K>(other: RDD<R> | Iterable<R>, options: JoinKeys<T, R, K>): Dataset<[T, R | undefined]>;
  leftOuterJoin<R, K>(
    other: Dataset<R> | RDD<R> | Iterable<R>,
    options: JoinOptions<T, R, K>,
  ): Dataset<[T, R | undefined]> {
    return this.#join('leftOuterJoin', other, options);
  }

  /** @example views.rightOuterJoin(clicks, { leftKey: (view) => view.ad, rightKey: (click) => click.ad, after: '1h' }) */
  rightOuterJoin<R, K>(other: Dataset<R>, options: JoinOptions<T, R, K>): Dataset<[T | undefined, R]> {
    return this.#join('rightOuterJoin', other, options);
  }

  /** @example views.fullOuterJoin(clicks, { leftKey: (view) => view.ad, rightKey: (click) => click.ad, within: '1h' }) */
  fullOuterJoin<R, K>(other: Dataset<R>, options: JoinOptions<T, R, K>): Dataset<[T | undefined, R | undefined]> {
    return this.#join('fullOuterJoin', other, options);
  }

  /**
   * Starts a query. It resolves once the checkpoint is taken over and the sources and sinks are open, and rejects,
   * with the reason, a query that cannot work.
   *
   * @example await totals.writeStream(sink, { outputMode: 'update', trigger: '1s', checkpoint: 'checkpoint' })
   */
  writeStream(sink: Sink<T>, options: WriteStreamOptions = {}): Promise<StreamingQuery> {
    return this.manager.start(this.node, sink, options);
  }

  #next<U>(node: PlanNode): Dataset<U> {
    return new Dataset(this.manager, node);
  }

  #nodeOf(other: Dataset<unknown>, operator: string): PlanNode {
    if (other instanceof Dataset && other.manager === this.manager) return other.node;
    throw new MillraceError('BAD_ARGUMENT', `${operator} needs Datasets of one context.`);
  }

  #join<R, K, U>(kind: JoinKind, other: Dataset<R> | RDD<R> | Iterable<R>, options: JoinOptions<T, R, K>): Dataset<U> {
    const isFixed = other instanceof RDD || Symbol.iterator in Object(other);
    const bounds = isFixed ? [] : ['before', 'after', 'within', 'window', ...STATEFUL_OPTIONS];
    checkOptionNames(options, kind, ['leftKey', 'rightKey', ...bounds]);
    for (const side of ['leftKey', 'rightKey'] as const) checkSynchronous(options[side], `${kind}: ${side}`);
    if (isFixed) return this.#next(staticJoinNode(kind, this.node, other as RDD<R> | Iterable<R>, options));
    return this.#next(streamJoinNode(kind, this.node, this.#nodeOf(other as Dataset<R>, kind), options));
  }
}

function aggregate<T, U>(
  rows: Dataset<T>,
  key: (row: never) => unknown,
  windows: Windows | undefined,
  aggregates: Aggregates<T>,
  options: StatefulOptions,
): Dataset<U> {
  checkOptionNames(options, 'agg', STATEFUL_OPTIONS);
  return new Dataset(rows.manager, aggregateNode(rows.node, key, windows, aggregates, options));
}

/** Rows grouped by key and window. */
export interface WindowedDataset<K, T> {
  /**
   * One row for each key and window. A later window takes it to lie just before its window's end.
   *
   * @example byPage.window(tumbling('1m')).agg({ views: count() })
   */
  agg<A extends Aggregates<T>>(
    aggregates: A,
    options?: StatefulOptions,
  ): Dataset<AggregatedRow<{ key: K; window: TimeWindow }, A>>;
}

/** Rows grouped by key. */
export class GroupedDataset<K, T> {
  readonly #rows: Dataset<T>;
  readonly #key: (row: never) => K;

  /** @internal */
  constructor(rows: Dataset<T>, key: (row: never) => K) {
    this.#rows = rows;
    this.#key = key;
  }

  /** @example byPage.agg({ views: count(), bytes: sum((click) => click.bytes) }) // { key, views, bytes } */
  agg<A extends Aggregates<T>>(aggregates: A, options: StatefulOptions = {}): Dataset<AggregatedRow<{ key: K }, A>> {
    return aggregate(this.#rows, this.#key, undefined, aggregates, options);
  }

  /** @example byPage.window(tumbling('1m')).agg({ views: count() }) // { key, window: { start, end }, views } */
  window(windows: Windows): WindowedDataset<K, T> {
    if (!['tumbling', 'sliding', 'session'].includes(windows?.kind)) {
      throw new MillraceError(
        'BAD_ARGUMENT',
        "window needs tumbling(...), sliding(...) or session(...), such as tumbling('1m').",
      );
    }
    if (!this.#rows.node.stamped)
      refuse('A window needs rows with an event time.', 'Call withWatermark or withEventTime before groupBy.');
    return { agg: (aggregates, options = {}) => aggregate(this.#rows, this.#key, windows, aggregates, options) };
  }

  /**
   * Runs any logic over a key's rows and state. Its rows have no event time until `withEventTime` gives them one.
   *
   * @example
   * byDevice.flatMapGroupsWithState((device, readings, state: GroupState<true>) => {
   *   if (state.hasTimedOut()) return [`${device} has gone quiet`];
   *   state.setTimeoutDuration('5m');
   *   return [];
   * }, { timeout: 'processingTime' })
   */
  flatMapGroupsWithState<S, U extends Value>(
    fn: GroupFunction<K, T, S, U>,
    options: GroupStateOptions = {},
  ): Dataset<U> {
    const kind = 'flatMapGroupsWithState';
    checkOptionNames(options, kind, ['timeout', 'outputMode', ...STATEFUL_OPTIONS]);
    checkChoice(options.timeout, `${kind}: timeout`, ['eventTime', 'processingTime']);
    checkChoice(options.outputMode, `${kind}: outputMode`, ['append', 'update']);
    return new Dataset(this.#rows.manager, groupStateNode(this.#rows.node, this.#key, fn, options));
  }
}
