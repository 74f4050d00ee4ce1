import { ADD, anyOrder, JOINS, job, MEAN_PARTS, refused, SORT_SIDES } from './inputs.js';

const NONE = 'numbers.filter((n) => false)';
const steps = (body: string): string => `(async () => { ${body} })()`;

const ordered = [
  'numbers.map((n) => n * 2)',
  'numbers.flatMap((n) => (n % 2 === 0 ? [n, n, -n] : []))',
  'numbers.filter((n) => n > 4)',
  'numbers.glom()',
  'context.parallelize([1, 2, 3], 5).glom()',
  'context.parallelize([]).glom()',
  'context.emptyRDD().glom()',
  'numbers.mapPartitions((part) => [sum(part)])',
  `${NONE}.mapPartitions((part) => [sum(part)])`,
  'numbers.mapPartitionsWithIndex((index, part) => [[index, sum(part)]])',
  'numbers.filter((n) => n > 4).zipWithIndex()',
  'words.keyBy((word) => word.length)',
  'pairs.keys()',
  'pairs.values()',
  'pairs.mapValues((v) => v + 1)',
  'pairs.flatMapValues((v) => (v > 4 ? [v, 0, v] : []))',
  'numbers.union(digits).glom()',
  'context.union([numbers, digits, numbers]).glom()',
  'numbers.coalesce(1).glom()',
  'numbers.union(digits).coalesce(4).glom()',
  'numbers.coalesce(7).glom()',
  'numbers.sortBy((n) => n)',
  'numbers.sortBy((n) => -n, { partitions: 5 })',
  'words.sortBy((word) => word)',
  'words.sortBy((word) => word, { ascending: false })',
  `${NONE}.sortBy((n) => n)`,
  'pairs.sortByKey().keys()',
  `pairs.reduceByKey(${ADD}).sortByKey({ ascending: false, partitions: 2 })`,
  'numbers.sample(false, 0, 1)',
  'numbers.sample(false, 1, 1)',
  'numbers.sample(true, 0, 1)',
  'numbers.cache().unpersist().persist()',
];

const shuffled = [
  'numbers.distinct()',
  'pairs.mapValues((v) => v % 2).distinct({ partitions: 2 })',
  'numbers.subtract(digits.filter((d) => d > 4))',
  'numbers.intersection(digits)',
  'numbers.repartition(5)',
  'numbers.coalesce(5, { shuffle: true })',
  'pairs.partitionBy(4)',
  'numbers.groupBy((n) => n > 4).mapValues((group) => sorted(group))',
  'pairs.groupByKey().mapValues((group) => sorted(group))',
  `words.map((word) => [word, 1]).reduceByKey(${ADD})`,
  `pairs.map(([k, v]) => [[k, v % 2], v]).reduceByKey(${ADD}, { partitions: 5 })`,
  `numbers.map((n) => [n > 8 ? null : n > 3 ? '1' : 1, n]).reduceByKey(${ADD})`,
  `pairs.combineByKey(${MEAN_PARTS})`,
  // A zero that is not neutral shows how often it is used: once for each partition that has the key.
  `pairs.foldByKey(100, ${ADD})`,
  `pairs.aggregateByKey(100, (total, v) => total + v * v, ${ADD})`,
  `pairs.cogroup(others).${SORT_SIDES}`,
  ...JOINS.map((join) => `pairs.${join}(others)`),
  ...JOINS.map((join) => `pairs.${join}(context.parallelize([]), { partitions: 2 })`),
  `pairs.reduceByKey(${ADD}).join(others.partitionBy(5))`,
  'words.countByValue()',
  'pairs.countByKey()',
];

const actions = [
  ...['numbers', NONE].flatMap((rdd) =>
    [
      'collect()',
      'count()',
      'isEmpty()',
      'take(0)',
      'take(6)',
      'take(99)',
      'top(4)',
      'takeOrdered(4)',
      `fold(100, ${ADD})`,
      `aggregate(100, (total, n) => total + n * n, ${ADD})`,
    ].map((action) => `${rdd}.${action}`),
  ),
  'numbers.filter((n) => n > 8).first()',
  `numbers.reduce(${ADD})`,
  `context.parallelize([7], 4).reduce(${ADD})`,
  'words.top(99)',
  'words.takeOrdered(0)',
  steps('const total = context.accumulator(5); await numbers.foreach((n) => total.add(n)); return total.value;'),
  steps(`const calls = context.accumulator(0);
    await ${NONE}.foreachPartition((part) => calls.add(1)); return calls.value;`),
  steps('const limit = context.broadcast(4); return numbers.filter((n) => n > limit.value);'),
  // The total shows how many times the records were computed.
  ...['', '.cache()'].map((keep) =>
    steps(`const calls = context.accumulator(0);
      const seen = numbers.map((n) => { calls.add(1); return n; })${keep};
      await seen.count(); await seen.count(); return calls.value;`),
  ),
  steps(`context.setCheckpointDir(dir); const kept = numbers.map((n) => n + 1);
    kept.checkpoint(); await kept.count(); return kept.glom();`),
  steps(`await words.saveAsTextFile(dir + '/out'); return filesIn(dir);`),
  steps(`await ${NONE}.saveAsTextFile(dir + '/out'); return filesIn(dir);`),
  steps(`await words.saveAsTextFile(dir + '/out'); return sorted(await context.textFile(dir + '/out').collect());`),
];

const partitionCounts = [
  'numbers.repartition(5)',
  'numbers.coalesce(5, { shuffle: true })',
  'pairs.groupByKey({ partitions: 5 })',
  'pairs.partitionBy(5).mapValues((v) => v).groupByKey()',
  'pairs.partitionBy(5).mapPartitions((part) => part, { preservesPartitioning: true }).groupByKey()',
  'pairs.partitionBy(5).join(others)',
  'pairs.partitionBy(5).union(others.partitionBy(5))',
].map((rdd) => `${rdd}.getNumPartitions()`);

export const rdds = [
  ...[...ordered, ...actions, ...partitionCounts].map(job),
  ...shuffled.map(job).map(anyOrder),
  refused(job(`${NONE}.first()`), /empty collection/, /empty|no records/i),
  refused(job(`${NONE}.reduce(${ADD})`), /empty collection/, /empty|no records/i),
  refused(job('numbers.repartition(0)'), /must be positive/, /partitions/),
  refused(job('numbers.sample(false, 2, 1)'), /fraction|bound/i, /fraction/),
  refused(
    job(steps(`await words.saveAsTextFile(dir + '/out'); await words.saveAsTextFile(dir + '/out');`)),
    /FileAlreadyExists/,
    /already|not empty/,
  ),
];
