// Everything that `import ... from 'millrace/testing'` offers.
export { type RunBatchesOptions, runBatches } from './run-batches.js';
export { type MakeInput, type RunQueryOptions, runQuery } from './run-query.js';
