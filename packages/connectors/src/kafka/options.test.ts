import { expect, it } from 'vitest';
import { kafkaSink, kafkaSource } from './index.js';

it.each([
  [{ topic: 'a' }, "Did you mean 'topics'?"],
  [{ topics: [] }, 'needs topics'],
  [{ topics: 'a,b' }, "'a,b' cannot be a topic"],
  [{ brokers: undefined }, 'needs brokers'],
  [{ brokers: 'a:1,sasl://me:hunter2@b:1' }, 'entry 2 of brokers'],
  [{ sasl: 'me:hunter2' }, 'sasl must be'],
  [{ sasl: { mechanism: 'GSSAPI', username: 'me', password: 'hunter2' } }, "must be 'PLAIN' or"],
  [{ sasl: { mechanism: 'plain', username: 'me' } }, 'sasl.password must be'],
  [{ tls: { ca: 'ca.pem' } }, 'not its path'],
  [{ tls: { key: 'hunter2' } }, 'tls cannot be used'],
  [{ startingOffsets: 'newest' }, 'startingOffsets must be'],
  [{ startingOffsets: { a: { 0: -1 } } }, 'startingOffsets must be'],
  [{ startingOffsets: { timestamp: 'today' } }, 'startingOffsets must be'],
  [{ failOnDataLoss: 'false' }, 'true or false'],
  [{ timeout: '30d' }, 'at most 24d'],
  [{ maxRatePerPartition: 0 }, 'above 0'],
  [{ format: 'avro' }, "must be 'text' or"],
])('kafkaSource refuses %j, and quotes no secret', (options, message) => {
  const make = () => kafkaSource({ brokers: '127.0.0.1:1', topics: 'a', ...options });
  expect(make).toThrow(message);
  expect(make).not.toThrow('hunter2');
});

it.each([
  [{ key: 'id' }, 'key must be a function'],
  [{ compression: 'zstd' }, "must be 'none' or"],
  [{ topic: undefined }, 'cannot be a topic'],
])('kafkaSink refuses %j', (options, message) => {
  expect(() => kafkaSink({ brokers: '127.0.0.1:1', topic: 'a', ...options })).toThrow(message);
});
