// Compiled, never run.
import { type DStream, type Source, StreamingContext } from 'millrace';
import { type KafkaRecord, kafkaSink, kafkaSource } from 'millrace/kafka';
import { is } from './is.js';

const from = { brokers: 'localhost:9092', topics: 'clicks' };

is<Source<KafkaRecord<string, string>>>()(kafkaSource(from));
is<Source<KafkaRecord<unknown, string>>>()(kafkaSource({ ...from, format: 'json' }));
is<Source<KafkaRecord<Buffer, string>>>()(kafkaSource({ ...from, format: 'bytes' }));
is<Source<KafkaRecord<unknown, Buffer>>>()(kafkaSource({ ...from, format: 'json', keyFormat: 'bytes' }));
is<Source<KafkaRecord<number, Buffer>>>()(
  kafkaSource({ ...from, format: (bytes) => bytes.length, keyFormat: 'bytes' }),
);
is<Source<KafkaRecord<Date, Buffer>>>()(kafkaSource<Date>({ ...from, format: 'json', keyFormat: 'bytes' }));

const views = new StreamingContext({ batchInterval: '1s' })
  .stream(kafkaSource<{ page: string }>({ ...from, format: 'json' }))
  .map(({ value }) => [value?.page, 1])
  .reduceByKey((a, b) => a + b);
is<DStream<[string | undefined, number]>>()(views);
views.writeTo(
  kafkaSink({ brokers: from.brokers, topic: 'views', key: ([page]) => page, value: ([, count]) => count + 1 }),
);

// @ts-expect-error Without a format, the values are text.
kafkaSource<{ page: string }>(from);
is<Source<KafkaRecord<string, number>>>()(kafkaSource({ ...from, keyFormat: (bytes) => bytes.length }));
is<Source<KafkaRecord<number, string>>>()(kafkaSource({ ...from, format: (bytes) => bytes.length }));
