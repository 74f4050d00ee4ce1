import type { Program } from '../program.js';
import { compositions } from './compositions.js';
import { differences } from './differences.js';
import { dstreams } from './dstreams.js';
import { queries } from './queries.js';
import { queryDifferences } from './query-differences.js';
import { rdds } from './rdds.js';
import { state } from './state.js';
import { windows } from './windows.js';

/** Each suite has a file of fixtures, under its name. */
export const SUITES: Record<string, readonly Program[]> = {
  rdds,
  dstreams,
  windows,
  state,
  compositions,
  differences,
  queries,
  'query-differences': queryDifferences,
};
