import { checkChoice, checkOptionNames, type Duration, parseSize, parseTimeout } from '@millrace/common';
import type { Sink } from '@millrace/streaming';
import {
  badOption,
  CLIENT_OPTIONS,
  checkText,
  checkTopic,
  clusterSettings,
  type KafkaClientOptions,
} from './client-options.js';
import { KafkaWriter } from './kafka-writer.js';
import type { KafkaMapping, Packing } from './parcels.js';
import { COMPRESSIONS, type Compression } from './records/codecs.js';

export interface KafkaSinkOptions<T> extends KafkaClientOptions, KafkaMapping<T> {
  /** It must exist. */
  readonly topic: string;
  /** By default `none`. */
  readonly compression?: Compression | undefined;
  /** Of a record batch before compression. Keep it within the topic's `max.message.bytes`. By default `512k`. */
  readonly maxBatchSize?: string | undefined;
  /** How long sending a batch may take, and so how long a dead driver can hold readers up. By default `1m`. */
  readonly transactionTimeout?: Duration | undefined;
  /** Starts the transactional id and the marker's group, for ACLs. By default `millrace`. */
  readonly transactionalIdPrefix?: string | undefined;
  /** Tells apart sinks of one query that have the same topic. */
  readonly name?: string | undefined;
  /** When Kafka no longer knows whether an unfinished batch was written: `fail` (the default), or `write` it. */
  readonly onLostMarker?: 'fail' | 'write' | undefined;
}

const MAPPING = ['key', 'value', 'headers', 'timestamp', 'partition'] as const;
const OPTIONS = [
  ...CLIENT_OPTIONS,
  ...MAPPING,
  ...['topic', 'compression', 'maxBatchSize', 'transactionTimeout', 'transactionalIdPrefix', 'name', 'onLostMarker'],
];

/** The transactional ids of this process's running queries. */
const inUse = new Set<string>();

function packingOf<T>(options: KafkaSinkOptions<T>): Packing<T> {
  const wrong = MAPPING.find((name) => options[name] !== undefined && typeof options[name] !== 'function');
  if (wrong) throw badOption(`kafkaSink: ${wrong} must be a function of the record.`);
  const { key, value, headers, timestamp, partition } = options;
  return {
    ...{ key, value, headers, timestamp, partition },
    compression: checkChoice(options.compression, 'kafkaSink: compression', COMPRESSIONS),
    maxBatchBytes: parseSize(options.maxBatchSize ?? '512k', 'kafkaSink: maxBatchSize'),
  };
}

/**
 * Writes each batch to a Kafka topic in one transaction. Readers with `isolation.level=read_committed` see every
 * record once.
 *
 * @example totals.writeTo(kafkaSink({ brokers, topic: 'totals', key: ([word]) => word, value: ([, total]) => total }))
 */
export function kafkaSink<T>(options: KafkaSinkOptions<T>): Sink<T> {
  checkOptionNames(options, 'kafkaSink', OPTIONS);
  const settings = {
    cluster: clusterSettings(options, 'kafkaSink'),
    topic: checkTopic(options.topic, 'kafkaSink'),
    packing: packingOf(options),
    transactionTimeoutMs: parseTimeout(options.transactionTimeout ?? '1m', 'kafkaSink: transactionTimeout'),
    onLostMarker: checkChoice(options.onLostMarker, 'kafkaSink: onLostMarker', ['fail', 'write']),
  };
  const prefix = checkText(options.transactionalIdPrefix ?? 'millrace', 'kafkaSink: transactionalIdPrefix');
  const suffix = options.name === undefined ? '' : `:${checkText(options.name, 'kafkaSink: name')}`;
  return {
    kind: 'kafkaSink',
    async open(context) {
      // The sink's place in the program is left out, so that outputs can be added and reordered over a checkpoint.
      const id = `${prefix}-${context.queryId}-${settings.topic}${suffix}`;
      const claim = `${context.epoch}/${id}`;
      if (inUse.has(claim))
        throw badOption(`Two kafkaSinks of this query write to '${settings.topic}'. Give each its own name option.`);
      const writer = new KafkaWriter<T>({ ...settings, id }, context);
      await writer.open().catch((error: unknown) => {
        writer.close();
        throw error;
      });
      inUse.add(claim);
      return {
        write: (batch) => writer.write(batch),
        close() {
          inUse.delete(claim);
          writer.close();
        },
      };
    },
  };
}
