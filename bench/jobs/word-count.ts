// Counts a file's words by hand, on one core and on two, in turns, so that noise falls on all three alike.
import { deepStrictEqual } from 'node:assert';
import { readFileSync } from 'node:fs';
import { Context } from 'millrace';

const [path = '', rounds] = process.argv.slice(2);
const WARM_UP_ROUNDS = 2;

function byHand(): Map<string, number> {
  const counts = new Map<string, number>();
  for (const line of readFileSync(path, 'utf8').split('\n')) {
    for (const word of line.split(' ')) counts.set(word, (counts.get(word) ?? 0) + 1);
  }
  return counts;
}

function byEngine(context: Context): Promise<[string, number][]> {
  return context
    .textFile(path)
    .flatMap((line) => line.split(' '))
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .collect();
}

const [oneCore, twoCores] = [new Context({ master: 'local[1]' }), new Context({ master: 'local[2]' })];
const contenders = { byHand, oneCore: () => byEngine(oneCore), twoCores: () => byEngine(twoCores) };
const expected = byHand();
const times: Record<string, number[]> = {};
for (let round = -WARM_UP_ROUNDS; round < Number(rounds); round++) {
  for (const [name, count] of Object.entries(contenders)) {
    const start = performance.now();
    const counts = await count();
    const ms = performance.now() - start;
    deepStrictEqual(new Map(counts), expected);
    if (round >= 0) times[name] = [...(times[name] ?? []), ms];
  }
}
console.log(JSON.stringify(times));
