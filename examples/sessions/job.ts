// Turns the clicks in a Kafka topic into a PostgreSQL row for each visit, exactly once. It needs `npm install pg`, and:
//   CREATE TABLE sessions (user_id text, started_at timestamptz, clicks int, landing text, PRIMARY KEY (user_id, started_at))
// millrace submit examples/sessions/job.ts localhost:9092 clicks postgres://localhost/shop DIR
import { Context, fileSink } from 'millrace';
import { kafkaSource } from 'millrace/kafka';
import { postgresSink } from 'millrace/postgres';
import { type Click, sessionize } from './sessionize.js';

const [brokers = '', topics = '', database = '', dir = ''] = process.argv.slice(2);

const clicks = new Context({ name: 'sessions' })
  .readStream(kafkaSource<Click>({ brokers, topics, format: 'json' }))
  .flatMap(({ value }) => (value ? [value] : []));

const query = await sessionize(clicks).writeStream(
  postgresSink(database, { table: 'sessions', key: ['user_id', 'started_at'] }),
  { checkpoint: `${dir}/checkpoint`, deadLetters: fileSink(`${dir}/rejected`, { format: 'jsonl' }) },
);
await query.awaitTermination();
