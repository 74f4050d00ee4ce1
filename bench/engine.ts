// The engine against a plain loop, and its fixed costs.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Benchmark, submit } from './measure.js';
import { proseLines } from './text.js';

const WORDS = 8_000_000;

export const wordCount: Benchmark = async (scratch) => {
  const path = join(scratch, 'words.txt');
  writeFileSync(path, proseLines(WORDS / 10).join('\n'));
  type Times = Record<'byHand' | 'oneCore' | 'twoCores', number[]>;
  const { byHand, oneCore, twoCores } = await submit<Times>('word-count', 'local[1]', [path, '7']);
  const ratios = (slow: number[], fast: number[]): number[] =>
    slow.map((ms, round) => ms / (fast[round] ?? Number.NaN));
  return [
    { measure: 'Word count on one core', samples: oneCore.map((ms) => WORDS / ms / 1000), unit: ' M words/s' },
    {
      measure: 'Word count on one core, against a plain Map loop',
      samples: ratios(byHand, oneCore),
      unit: '×',
      target: { atLeast: 0.8 },
    },
    {
      measure: 'Word count on two cores, against one',
      samples: ratios(oneCore, twoCores),
      unit: '×',
      target: { atLeast: 1.6 },
    },
  ];
};

export const smallBatch: Benchmark = async () => {
  const samples = await submit<number[]>('small-batches', 'local-cluster[2,1,1024]');
  return [{ measure: 'A near-empty two-stage batch on two executors', samples, unit: ' ms', target: { atMost: 10 } }];
};

export const firstResult: Benchmark = async () => {
  const samples: number[] = [];
  while (samples.length < 5) {
    const start = Date.now();
    samples.push((await submit<number>('first-result', 'local[*]')) - start);
  }
  return [
    { measure: 'From submit to the first result, in local mode', samples, unit: ' ms', target: { atMost: 1000 } },
  ];
};
