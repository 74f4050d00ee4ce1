import { expect, it } from 'vitest';
import { nearMiss } from './near-miss.js';

const KNOWN = ['--executor-cores', '--total-executor-cores', '--executor-memory', 'master'];

it.each([
  ['--total-executor-core', '--total-executor-cores'],
  ['--executor-core', '--executor-cores'],
  ['--executor_memroy', '--executor-memory'],
  ['MASTER', 'master'],
  ['mastr', 'master'],
  ['mister.x', undefined],
  ['--verbose', undefined],
  ['', undefined],
])('takes %j for %j', (given, meant) => {
  expect(nearMiss(given, KNOWN)).toBe(meant);
});
