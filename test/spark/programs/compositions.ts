import type { Program } from '../program.js';
import { ADD, anyOrder, Dice, job, SUBTRACT, stream } from './inputs.js';

// Every step takes pairs of a string and a positive number to pairs of the same, whatever their order.
const SHARED_STEPS = [
  'map(([k, v]) => [v % 2 === 0 ? k : "c", v + 1])',
  'filter(([k, v]) => v % 4 !== 0)',
  'flatMap(([k, v]) => (v % 3 === 0 ? [[k, v], ["e", 1]] : [[k, v]]))',
  'mapValues((v) => (v * 7) % 23 + 1)',
  'flatMapValues((v) => (v % 2 === 0 ? [v, 1] : [v]))',
  'repartition(3)',
  'cache()',
  `reduceByKey(${ADD})`,
  'groupByKey({ partitions: 3 }).mapValues((group) => group.length)',
  `combineByKey((v) => v + 1, (t, v) => t + v + 1, ${ADD})`,
  'union(OTHERS)',
  'join(OTHERS).mapValues(([a, b]) => a + b)',
  'leftOuterJoin(OTHERS).mapValues(([a, b]) => a + (b ?? 50))',
  'rightOuterJoin(OTHERS).mapValues(([a, b]) => (a ?? 50) + b)',
  'fullOuterJoin(OTHERS).mapValues(([a, b]) => (a ?? 50) + (b ?? 70))',
  'cogroup(OTHERS).mapValues(([a, b]) => sum(a) + b.length)',
];

const RDD_STEPS = [
  'distinct()',
  'partitionBy(4)',
  'coalesce(1)',
  'sortByKey()',
  'sortBy(([k, v]) => v).values().zipWithIndex().map(([v, at]) => ["k" + at % 3, v])',
  `foldByKey(0, ${ADD})`,
  `aggregateByKey(0, (n, v) => n + 1, ${ADD})`,
  'groupBy(([k, v]) => "k" + v % 3).mapValues((group) => group.length)',
  'keys().keyBy((k) => k).mapValues((k) => k.length)',
  'subtract(context.parallelize([["a", 1], ["b", 2], ["c", 3]]))',
];

const STATE_STEPS = [
  'updateStateByKey((values, total = 0) => (total > 40 ? undefined : total + sum(values)))',
  'mapWithState((k, v, state) => { state.update((state.getOption() ?? 0) + v); return k; }).stateSnapshots()',
];

const WINDOW_STEPS = [
  'window(SHAPE)',
  `reduceByKeyAndWindow(${ADD}, SHAPE)`,
  `reduceByKeyAndWindow(${ADD}, SHAPE, { inverse: ${SUBTRACT}, filter: ([k, total]) => total > 0 })`,
  'groupByKeyAndWindow(SHAPE).mapValues((group) => sum(group))',
  'map(([k, v]) => k).countByValueAndWindow(SHAPE)',
];

function randomJob(dice: Dice): Program {
  const steps = Array.from({ length: 5 }, () => dice.pick(dice.pick([SHARED_STEPS, RDD_STEPS])));
  return job(['pairs', ...steps].join('.').replaceAll('OTHERS', 'others'));
}

function randomStream(dice: Dice): Program {
  let source = 'pairs';
  let slideMs = 1000;
  for (let count = 0; count < 4; count++) {
    const steps = dice.pick([SHARED_STEPS, SHARED_STEPS, RDD_STEPS, STATE_STEPS, WINDOW_STEPS, WINDOW_STEPS]);
    let step = steps === RDD_STEPS ? `transform((rdd) => rdd.${dice.pick(steps)})` : dice.pick(steps);
    if (steps === WINDOW_STEPS) {
      const panes = slideMs < 4000 ? 1 + dice.below(2) : 1;
      step = step.replace('SHAPE', `${(panes + dice.below(3)) * slideMs}, ${panes * slideMs}`);
      slideMs *= panes;
    }
    source += `.${step.replace('OTHERS', slideMs === 1000 ? 'others' : `others.window(${slideMs}, ${slideMs})`)}`;
  }
  return stream(source, 12);
}

const dice = new Dice(1);
export const compositions = [
  ...Array.from({ length: 20 }, () => randomJob(dice)),
  ...Array.from({ length: 20 }, () => randomStream(dice)),
].map(anyOrder);
