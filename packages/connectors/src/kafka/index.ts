// Everything that `import ... from 'millrace/kafka'` offers.
export type { KafkaClientOptions, KafkaTlsOptions } from './client-options.js';
export { type KafkaSinkOptions, kafkaSink } from './kafka-sink.js';
export { type KafkaSourceOptions, kafkaSource } from './kafka-source.js';
export type { KafkaFormat, KafkaHeader, KafkaRecord } from './records/decode.js';
export type { StartingOffsets } from './starting-offsets.js';
