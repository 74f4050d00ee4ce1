// Counts the words of one Kafka topic into another, exactly once. Each output record is a word and its total so far.
// millrace submit examples/kafka-counts.ts localhost:9092 lines totals checkpoint
import { type State, StreamingContext } from 'millrace';
import { kafkaSink, kafkaSource } from 'millrace/kafka';

const [brokers = '', input = '', output = '', checkpoint = ''] = process.argv.slice(2);

const ssc = await StreamingContext.getOrCreate(checkpoint, () => {
  const ssc = new StreamingContext({ name: 'kafka-counts', batchInterval: '500ms' });
  ssc
    .stream(kafkaSource({ brokers, topics: input }))
    .flatMap(({ value }) => value?.match(/\S+/g) ?? [])
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .mapWithState(
      (word, count = 0, state: State<number>) => {
        state.update((state.getOption() ?? 0) + count);
        return { word, total: state.get() };
      },
      { name: 'totals' },
    )
    .writeTo(kafkaSink({ brokers, topic: output, key: ({ word }) => word, value: ({ total }) => total }));
  return ssc;
});
await ssc.start();
await ssc.awaitTermination();
