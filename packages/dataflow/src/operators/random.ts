import { hashKey } from '@millrace/serde';

/** Numbers from 0 up to 1 that depend only on the seed and the partition. The generator is SFC32. */
export function seededRandom(seed: number, partition: number): () => number {
  let [a, b, c, counter] = [hashKey(seed), hashKey(partition), hashKey([seed, partition]), 1];
  const next = (): number => {
    const result = (a + b + counter) | 0;
    counter = (counter + 1) | 0;
    a = b ^ (b >>> 9);
    b = (c + (c << 3)) | 0;
    c = (((c << 21) | (c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  };
  for (let round = 0; round < 12; round++) next();
  return next;
}

/** Counts the arrivals, a random wait apart, that fall within `mean`. */
export function poisson(mean: number, random: () => number): number {
  let count = 0;
  const wait = (): number => -Math.log(random());
  for (let time = wait(); time < mean; time += wait()) count++;
  return count;
}
