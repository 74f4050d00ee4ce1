import { ADD, anyOrder, brief, JOINS, MEAN_PARTS, SORT_SIDES, stream } from './inputs.js';

const QUEUE = '[[1, 2, 3], context.parallelize([4, 5, 6, 7], 3), [], [8]]';
const steps = (body: string): string => `(() => { ${body} })()`;

const ordered = [
  'numbers.map((n) => n * 2)',
  'numbers.flatMap((n) => (n % 2 === 0 ? [n, n, -n] : []))',
  'numbers.filter((n) => n > 4)',
  'numbers.mapPartitions((part) => [sum(part)])',
  'numbers.glom()',
  'numbers.count()',
  `numbers.reduce(${ADD})`,
  'numbers.union(words)',
  'ssc.union([numbers, words, numbers])',
  'numbers.cache().map((n) => n + 1).persist()',
  'pairs.mapValues((v) => v + 1)',
  'pairs.flatMapValues((v) => (v > 4 ? [v, 0, v] : []))',
  'numbers.transform((rdd, time) => rdd.map((n) => n + time))',
  'numbers.transform((rdd) => rdd.sortBy((n) => -n).zipWithIndex())',
  'numbers.transform((rdd) => rdd.mapPartitionsWithIndex((index, part) => [[index, sum(part)]]))',
  'numbers.transform((rdd) => rdd.sample(false, 1, 1).coalesce(1).glom())',
  `numbers.transform(async (rdd) => context.parallelize([await rdd.count(), await rdd.isEmpty(), await rdd.top(2),
    await rdd.takeOrdered(2), await rdd.take(2), await rdd.fold(0, ${ADD}), await rdd.aggregate(0, ${ADD}, ${ADD})]))`,
  'ssc.transform([numbers, words], ([a, b], time) => b.union(a).map((record) => [time, record]))',
  'numbers.repartition(3).glom().count()',
  steps('numbers.print(3); numbers.print(0); words.print(); return numbers;'),
  steps(`words.saveAsTextFiles(dir + '/words', 'txt'); numbers.saveAsTextFiles(dir + '/n'); return numbers;`),
];

const shuffled = [
  'numbers.repartition(3)',
  'words.countByValue()',
  `pairs.reduceByKey(${ADD})`,
  'pairs.groupByKey({ partitions: 3 }).mapValues((group) => sorted(group))',
  `pairs.combineByKey(${MEAN_PARTS})`,
  `pairs.cogroup(others).${SORT_SIDES}`,
  ...JOINS.map((join) => `pairs.${join}(others)`),
  'numbers.transformWith(digits, (a, b, time) => a.subtract(b).map((n) => n + time))',
  'numbers.transformWith(digits, (a, b) => a.intersection(b))',
  `pairs.transform((rdd) => rdd.leftOuterJoin(context.parallelize([['a', 1], ['a', 2], ['z', 3]])))`,
];

const queues = [
  `ssc.queueStream(${QUEUE}).glom()`,
  `ssc.queueStream(${QUEUE}, { oneAtATime: false }).glom()`,
  `ssc.queueStream(${QUEUE}, { defaultRDD: context.parallelize([0]) })`,
  `ssc.queueStream(${QUEUE}, { oneAtATime: false, defaultRDD: [0] })`,
  'ssc.queueStream([]).count()',
];

/** `from` and `to` are relative to the running batch. */
const slice = (of: string, from: number, to: number): string =>
  steps(`ssc.remember(5000); const kept = ${of};
    return kept.transform((rdd, time) => context.union([rdd.filter((n) => false), ...kept.slice(time - ${from}, time - ${to})]));`);

export const dstreams = [
  ...ordered.map(brief),
  stream(
    steps(`numbers.foreachRDD(async (rdd) => rdd.saveAsTextFile(dir + '/' + await rdd.count())); return numbers;`),
    3,
  ),
  // A file that is there at the start, and then one for each batch but the third.
  brief(
    steps(`append(dir + '/old', 'old\\n', 0);
    return ssc.textFileStream(dir).transform((rdd, time) => {
      if (time !== 2000) append(dir + '/at-' + time, time + '\\r\\n\\né\\n', time + 500);
      return rdd;
    });`),
  ),
  ...shuffled.map(brief).map(anyOrder),
  ...queues.map((source) => stream(source, 6)),
  ...[
    slice('numbers', 2000, 0),
    slice('numbers.map((n) => -n)', 3000, 2000),
    slice('numbers', 2500, 500),
    slice('numbers.window(2000, 2000)', 3000, 0),
  ].map((source) => stream(source, 6)),
];
