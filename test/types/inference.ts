// Compiled, never run. Each `is` states an inferred type exactly, and each expected error is a misuse.
import {
  Context,
  type DStream,
  fileSink,
  fileSource,
  type RDD,
  Receiver,
  type State,
  StreamingContext,
} from 'millrace';
import { runBatches } from 'millrace/testing';
import { is } from './is.js';

const context = new Context();
const lines = context.textFile('book.txt');
const pairs = lines.flatMap((line) => line.split(' ')).map((word) => [word, 1]);
const flags = lines.map((line) => [line, line === '']);

is<RDD<[string, number]>>()(pairs.reduceByKey((a, b) => a + b));
is<RDD<[string, number[]]>>()(pairs.groupByKey());
is<RDD<[string, [number, boolean]]>>()(pairs.join(flags));
is<RDD<[string, [number | undefined, boolean | undefined]]>>()(pairs.fullOuterJoin(flags));
is<RDD<[string, [number[], boolean[]]]>>()(pairs.cogroup(flags));
is<RDD<[string, [number, number]]>>()(pairs.mapValues((n) => [n, n]));
is<RDD<[number, string]>>()(lines.keyBy((line) => line.length));
is<RDD<string>>()(context.parallelize(['a', undefined]).filter((word) => word !== undefined));
is<RDD<number>>()(lines.mapAsync(async (line) => line.length));
is<Map<string, number>>()(await pairs.countByKey());

// @ts-expect-error A line is no pair.
lines.reduceByKey((a) => a);
// @ts-expect-error The total must have the values' type.
pairs.reduceByKey((a, b) => `${a}${b}`);
// @ts-expect-error The keys differ.
pairs.join(lines.map((line) => [line.length, line]));
// @ts-expect-error An action gives a promise.
pairs.collect().length;

const ssc = new StreamingContext({ batchInterval: '1s' });
const words = ssc.socketTextStream('localhost', 9999).flatMap((line) => line.split(' '));
const counts = words.map((word) => [word, 1]);
const clicks = ssc.stream(fileSource<{ page: string; bytes: number }>('clicks', { format: 'jsonl' }));

is<DStream<[string, number]>>()(
  counts.reduceByKeyAndWindow((a, b) => a + b, '1m', '1s', { inverse: (a, b) => a - b, filter: ([, n]) => n > 0 }),
);
is<DStream<[string, number]>>()(
  counts.updateStateByKey<number>((more, total = 0) => more.reduce((a, b) => a + b, total)),
);
is<DStream<[string, number]>>()(words.countByValueAndWindow('1m'));
is<DStream<[string, [number, number | undefined]]>>()(
  counts.leftOuterJoin(clicks.map(({ page, bytes }) => [page, bytes])),
);
is<DStream<number>>()(clicks.map(({ bytes }) => bytes).reduceByWindow((a, b) => a + b, '1m'));
is<DStream<string>>()(counts.transform((rdd) => rdd.sortBy(([, n]) => -n).keys()));
is<DStream<number>>()(ssc.queueStream([[1], context.parallelize([2])]));

const running = counts.mapWithState((word, count = 0, state: State<number>) =>
  count > 0 ? [word, state.get()] : undefined,
);
is<DStream<[string, number]>>()(running.map((row) => row));
is<DStream<[string, number]>>()(running.stateSnapshots());
running.writeTo(fileSink('out', { format: 'jsonl' }));

class Ticks extends Receiver<number, string> {
  async onStart(): Promise<void> {
    await this.store([1], { position: 'first' });
    // @ts-expect-error It stores numbers.
    await this.store(['one']);
  }
}
is<DStream<number>>()(ssc.stream(new Ticks()));
is<[string, number][][]>()(await runBatches([['a']], (stream) => stream.countByValue()));

// @ts-expect-error A word is no pair.
words.updateStateByKey(() => 1);
// @ts-expect-error Nor here.
words.mapWithState(() => 1);
// @ts-expect-error Nor here.
words.reduceByKeyAndWindow((a) => a, '1m');
// @ts-expect-error The state is a number.
counts.updateStateByKey<number>(() => 'many');
// @ts-expect-error A stream joins a stream.
counts.join(pairs);
// @ts-expect-error transform gives an RDD.
counts.transform((rdd) => rdd.collect());
// @ts-expect-error An outer join may lack a side.
counts.leftOuterJoin(counts).map(([, [a, b]]) => a + b);
// @ts-expect-error The interval is required.
new StreamingContext({ name: 'words' });

// @ts-expect-error Without a format, the records are lines of text.
fileSource<{ page: string }>('clicks');
is<DStream<string>>()(ssc.stream(fileSource('lines')));
