import { checkChoice, checkOptionNames } from '@millrace/common';
import { checkInteger } from '@millrace/dataflow';
import type { Source } from '@millrace/streaming';
import {
  badOption,
  CLIENT_OPTIONS,
  checkFlag,
  checkText,
  checkTopic,
  clusterSettings,
  type KafkaClientOptions,
} from './client-options.js';
import { type KafkaOffset, KafkaPlanner, type PlanSettings } from './planner.js';
import type { Range } from './ranges.js';
import { type ReadSettings, readRange } from './read-range.js';
import type { KafkaFormat, KafkaRecord } from './records/decode.js';
import { parseStart, type StartingOffsets, type TopicPosition } from './starting-offsets.js';

export interface KafkaSourceOptions<V = unknown, K = unknown> extends KafkaClientOptions {
  /** A name, a list of names, or a pattern that later topics may match too. */
  readonly topics: string | readonly string[] | RegExp;
  /** Where the very first batch starts; after that the checkpoint decides. By default `earliest`. */
  readonly startingOffsets?: StartingOffsets | undefined;
  /** Of values. By default `text`. */
  readonly format?: KafkaFormat<V> | undefined;
  /** By default `text`. */
  readonly keyFormat?: KafkaFormat<K> | undefined;
  readonly includeHeaders?: boolean | undefined;
  /** Whether the stream stops when unread records are gone. By default true. */
  readonly failOnDataLoss?: boolean | undefined;
  /** Over all partitions. By default 10,000,000. */
  readonly maxRecordsPerBatch?: number | undefined;
  /** Records a second. */
  readonly maxRatePerPartition?: number | undefined;
  /** With fewer partitions than this, large ranges are cut. By default the parallelism; 1 never cuts. */
  readonly minTasks?: number | undefined;
  /** The consumer group that shows progress to lag tools, or false for none. It is never read. */
  readonly groupId?: string | false | undefined;
}

const OPTIONS = [
  ...CLIENT_OPTIONS,
  ...['topics', 'startingOffsets', 'format', 'keyFormat', 'includeHeaders', 'failOnDataLoss'],
  ...['maxRecordsPerBatch', 'maxRatePerPartition', 'minTasks', 'groupId'],
];

function parseTopics(topics: KafkaSourceOptions['topics']): PlanSettings['topics'] {
  // These two flags make `test` remember its last match.
  if (topics instanceof RegExp) return new RegExp(topics.source, topics.flags.replace(/[gy]/g, ''));
  const names = [topics ?? []].flat().map((name) => checkTopic(name, 'kafkaSource'));
  if (names.length === 0) throw badOption('kafkaSource needs topics: a name, a list of names or a RegExp.');
  return [...new Set(names)].sort();
}

const parseFormat = (format: KafkaFormat | undefined, option: string): KafkaFormat =>
  typeof format === 'function' ? format : checkChoice(format, `kafkaSource: ${option}`, ['text', 'json', 'bytes']);

function planSettings(options: KafkaSourceOptions): PlanSettings {
  const { maxRatePerPartition = Number.POSITIVE_INFINITY, minTasks, groupId } = options;
  if (typeof maxRatePerPartition !== 'number' || !(maxRatePerPartition > 0))
    throw badOption('kafkaSource: maxRatePerPartition must be a number above 0.');
  return {
    cluster: clusterSettings(options, 'kafkaSource'),
    topics: parseTopics(options.topics),
    start: parseStart(options.startingOffsets ?? 'earliest'),
    failOnDataLoss: checkFlag(options.failOnDataLoss ?? true, 'kafkaSource: failOnDataLoss'),
    maxRecordsPerBatch: checkInteger(options.maxRecordsPerBatch ?? 10_000_000, 'kafkaSource: maxRecordsPerBatch', 1),
    maxRatePerPartition,
    minTasks: minTasks === undefined ? undefined : checkInteger(minTasks, 'kafkaSource: minTasks', 1),
    groupId: groupId === undefined || groupId === false ? groupId : checkText(groupId, 'kafkaSource: groupId'),
  };
}

/**
 * The committed records of Kafka topics, each once. The driver plans offset ranges and keeps them in the checkpoint,
 * and tasks fetch them.
 *
 * @example ssc.stream(kafkaSource<Click>({ brokers: 'localhost:9092', topics: 'clicks', format: 'json' }))
 */
export function kafkaSource(
  options: KafkaSourceOptions & { readonly format: 'bytes'; readonly keyFormat: 'bytes' },
): Source<KafkaRecord<Buffer, Buffer>>;
export function kafkaSource<K = string>(
  options: KafkaSourceOptions<never, K> & { readonly format: 'bytes' },
): Source<KafkaRecord<Buffer, K>>;
export function kafkaSource<V = unknown>(
  options: KafkaSourceOptions & { readonly format: 'json'; readonly keyFormat: 'bytes' },
): Source<KafkaRecord<V, Buffer>>;
export function kafkaSource<V = unknown, K = string>(
  options: KafkaSourceOptions<V, K> & { readonly format: 'json' },
): Source<KafkaRecord<V, K>>;
export function kafkaSource(
  options: KafkaSourceOptions & { readonly format?: 'text' | undefined; readonly keyFormat: 'bytes' },
): Source<KafkaRecord<string, Buffer>>;
export function kafkaSource<V extends string = string, K = string>(
  options: KafkaSourceOptions<never, K> & { readonly format?: 'text' | undefined },
): Source<KafkaRecord<V, K>>;
export function kafkaSource<V = unknown>(
  options: KafkaSourceOptions<V> & { readonly format: KafkaFormat<V>; readonly keyFormat: 'bytes' },
): Source<KafkaRecord<V, Buffer>>;
export function kafkaSource<V = unknown, K = string>(
  options: KafkaSourceOptions<V, K> & { readonly format: KafkaFormat<V> },
): Source<KafkaRecord<V, K>>;
export function kafkaSource(options: KafkaSourceOptions): Source<KafkaRecord<unknown, unknown>>;
export function kafkaSource(options: KafkaSourceOptions): Source<KafkaRecord<unknown, unknown>> {
  checkOptionNames(options, 'kafkaSource', OPTIONS);
  const plan = planSettings(options);
  const reading: ReadSettings = {
    cluster: plan.cluster,
    failOnDataLoss: plan.failOnDataLoss,
    format: parseFormat(options.format, 'format'),
    keyFormat: parseFormat(options.keyFormat, 'keyFormat'),
    includeHeaders: checkFlag(options.includeHeaders ?? false, 'kafkaSource: includeHeaders'),
  };
  const source: Source<KafkaRecord<unknown, unknown>, KafkaOffset, Range, readonly TopicPosition[]> = {
    kind: 'kafkaSource',
    identity: String(plan.topics),
    read: (range, task) => readRange(reading, range, task),
    async open(context) {
      const planner = new KafkaPlanner(context, plan);
      await planner.open().catch(async (error: unknown) => {
        await planner.close();
        throw error;
      });
      return planner;
    },
  };
  return source;
}
