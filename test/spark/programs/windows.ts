import { ADD, anyOrder, refused, SUBTRACT, stream } from './inputs.js';

/** Length and slide: the default slide, sliding, tumbling, a slide that does not divide the length, and gaps. */
const SHAPES = ['3000', '4000, 2000', '2000, 2000', '3000, 2000'];
const GAPS = ['1000, 3000', '2000, 3000'];
const withOptions = (shape: string): string => (shape.includes(',') ? shape : `${shape}, undefined`);
const MAX = '(a, b) => (a > b ? a : b)';
const INVERSE = `inverse: ${SUBTRACT}`;

const ordered = [
  ...[...SHAPES, ...GAPS].flatMap((shape) => [`numbers.window(${shape})`, `numbers.reduceByWindow(${MAX}, ${shape})`]),
  ...SHAPES.flatMap((shape) => [
    `numbers.countByWindow(${shape})`,
    `numbers.reduceByWindow(${ADD}, ${withOptions(shape)}, { ${INVERSE} })`,
  ]),
  'numbers.window(1000)',
  'numbers.window(20000, 3000)',
  'numbers.window(2000).count()',
  'numbers.window(2000).window(3000, 2000)',
  'numbers.window(3000, 2000).window(4000)',
  'numbers.window(1000, 2000).window(2000, 4000)',
  'numbers.window(2000, 2000).countByWindow(4000)',
  'numbers.count().window(3000)',
  'numbers.window(2000, 2000).union(words.window(1000, 2000))',
  'numbers.window(3000, 2000).transform((rdd, time) => rdd.map((n) => n + time))',
  'numbers.window(3000, 2000).map((n) => n).window(2000).transform((rdd) => rdd.zipWithIndex())',
  'ssc.queueStream([[numbers.window(3000, 2000).slideDuration, numbers.slideDuration]])',
];

const shuffled = [
  ...[...SHAPES, ...GAPS].flatMap((shape) => [
    `pairs.reduceByKeyAndWindow(${ADD}, ${shape})`,
    `pairs.groupByKeyAndWindow(${shape}).mapValues((group) => sorted(group))`,
  ]),
  ...SHAPES.flatMap((shape) => [
    `words.countByValueAndWindow(${shape})`,
    `pairs.reduceByKeyAndWindow(${ADD}, ${withOptions(shape)}, { ${INVERSE} })`,
    `pairs.reduceByKeyAndWindow(${ADD}, ${withOptions(shape)}, { ${INVERSE}, filter: ([k, total]) => total > 0 })`,
  ]),
  'pairs.window(3000, 2000).fullOuterJoin(others.window(2000, 2000))',
  `pairs.reduceByKeyAndWindow(${ADD}, 2000, 2000).reduceByKeyAndWindow(${ADD}, 4000, 2000, { ${INVERSE} })`,
];

/** Long enough to pass Spark's first checkpoint, and for Millrace to merge totals of totals. */
const long = [
  `pairs.reduceByKeyAndWindow(${ADD}, 11000, 1000, { partitions: 3 })`,
  `pairs.reduceByKeyAndWindow(${ADD}, 7000, 1000, { ${INVERSE} })`,
];

export const windows = [
  ...ordered.map((source) => stream(source)),
  ...shuffled.map((source) => anyOrder(stream(source))),
  ...long.map((source) => anyOrder(stream(source, 22))),
  refused(stream('numbers.window(1500)'), /must be a multiple/, /must be a multiple/),
  refused(stream('numbers.window(2000, 500)'), /must be a multiple/, /must be a multiple/),
  refused(stream('numbers.window(2000, 2000).window(3000)'), /must be a multiple/, /must be a multiple/),
  refused(stream('numbers.window(2000, 2000).union(words)'), /different slide durations/, /slide/),
  refused(stream('pairs.window(2000, 2000).join(others)'), /different slide durations/, /slide/),
];
