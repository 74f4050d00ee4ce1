// Prints the time at which a two-stage job has its result.
import { strictEqual } from 'node:assert';
import { Context } from 'millrace';

const counts = await new Context()
  .parallelize(['a b', 'b c'])
  .flatMap((line) => line.split(' '))
  .map((word) => [word, 1])
  .reduceByKey((a, b) => a + b)
  .collect();
strictEqual(counts.length, 3);
console.log(Date.now());
