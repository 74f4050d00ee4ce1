// Times batches of a few records through a shuffle, from the batch's start to its commit.
import { strictEqual } from 'node:assert';
import { type Source, StreamingContext } from 'millrace';

const WARM_UP_BATCHES = 100;
const TIMED_BATCHES = 200;

const source: Source<string, number, string> = {
  kind: 'twoLines',
  open: () => ({ advance: async (start = 0) => ({ offset: start + 1 }), splits: async () => ['a b c d', 'c d e f'] }),
  read: (line) => [{ records: [line] }],
};

const ssc = new StreamingContext({ batchInterval: '20ms' });
ssc
  .stream(source)
  .flatMap((line) => line.split(' '))
  .map((word) => [word, 1])
  .reduceByKey((a, b) => a + b)
  .foreachRDD(async (rdd) => strictEqual((await rdd.collect()).length, 6));

const times: number[] = [];
let start = 0;
ssc.addStreamingListener({
  onBatchStarted() {
    start = performance.now();
  },
  onBatchCompleted() {
    if (times.push(performance.now() - start) === WARM_UP_BATCHES + TIMED_BATCHES) void ssc.stop();
  },
});
await ssc.start();
await ssc.awaitTermination();
console.log(JSON.stringify(times.slice(WARM_UP_BATCHES)));
