// Sorts or groups generated records on one small executor, at each given size, and checks every answer.
import { Context, type RDD } from 'millrace';

const [operator = '', memory = '', chars = '', ...counts] = process.argv.slice(2);
const textChars = Number(chars);
const VALUES_PER_KEY = 4;
/** A prime that divides no count, so that stepping by it visits every key. */
const STRIDE = 1_000_003;
const PARTITIONS = 2;

const context = new Context({ conf: { 'executor.memory': memory, 'task.maxFailures': 1 } });

type Row = [key: number, value: { n: number; text: string }];

function generate(count: number): RDD<Row> {
  return context.parallelize(Array(PARTITIONS).keys(), PARTITIONS).flatMap(function* (part): Generator<Row> {
    for (let n = (part * count) / PARTITIONS; n < ((part + 1) * count) / PARTITIONS; n++)
      yield [
        (n * STRIDE) % (count / VALUES_PER_KEY),
        { n, text: String(n).padEnd(textChars, 'millrace').toLowerCase() },
      ];
  });
}

/** Whether the value is the key's `at`-th in the order of the input, and whole. */
function isRight([key, { n, text }]: Row, at: number, keys: number): boolean {
  return (
    (n * STRIDE) % keys === key && Math.floor(n / keys) === at && text.length === textChars && text.startsWith(`${n}m`)
  );
}

async function countRight(count: number): Promise<number> {
  const keys = count / VALUES_PER_KEY;
  const options = { partitions: PARTITIONS };
  if (operator === 'groupByKey') {
    const groups = generate(count).groupByKey(options);
    return groups.flatMap(([key, values]) => values.filter((value, at) => isRight([key, value], at, keys))).count();
  }
  // Each partition gives the position that it starts at, and how many of its records follow on from there.
  const stretches = await generate(count)
    .sortByKey(options)
    .mapPartitions((rows) => {
      let [start, right] = [-1, 0];
      for (const row of rows) {
        if (start < 0) start = row[0] * VALUES_PER_KEY;
        if (row[0] === Math.floor((start + right) / VALUES_PER_KEY) && isRight(row, right % VALUES_PER_KEY, keys))
          right++;
      }
      return [{ start, right }];
    })
    .collect();
  return stretches.reduce((total, { start, right }) => (start === total ? total + right : total), 0);
}

const runs = [];
for (const count of counts.map(Number)) {
  const [startMs, cpu] = [performance.now(), process.cpuUsage()];
  const right = await countRight(count);
  if (right !== count) throw new Error(`${operator} got ${right} of ${count} records right.`);
  const { user, system } = process.cpuUsage(cpu);
  runs.push({ ms: performance.now() - startMs, cpuMs: (user + system) / 1000 });
}
console.log(JSON.stringify({ runs, peakMb: process.resourceUsage().maxRSS / 1024 }));
await context.stop();
