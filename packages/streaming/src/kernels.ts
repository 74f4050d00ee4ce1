// The functions that plans name. Both the driver and the task threads provide this module, so they travel by reference.

export { Average, Count, CountDistinct, Edge, Extreme, Sum, TopK } from './dataset/aggregates.js';
export { noKey } from './dataset/dataset.js';
export { allRowsKernel, foldKernel, updateAggregate } from './dataset/operators/aggregate.js';
export { dropDuplicates, wholeRow } from './dataset/operators/deduplicate.js';
export { updateGroups } from './dataset/operators/group-state.js';
export { admitKernel, lateRowsKernel } from './dataset/operators/stateful.js';
export { rowOf, stampedAsyncKernel, stampedStepKernel, stampKernel } from './dataset/operators/stateless.js';
export { staticJoinKernel } from './dataset/operators/static-join.js';
export { updateJoin } from './dataset/operators/stream-join.js';
export { Aggregation } from './dataset/operators/totals.js';
export { appendAll, countKernel } from './dataset/tally.js';
export * from './dstream/record-functions.js';
export { sinkTask } from './loop/sink-batch.js';
export { sourceKernel } from './loop/source-input.js';
export { receivedKernel } from './receivers/read-blocks.js';
export { receiverDaemon } from './receivers/supervisor.js';
export { mapWithState } from './state/map-with-state.js';
export { readStateKernel, updateKernel, writeStateTask } from './state/state-tasks.js';
export { updateByKey } from './state/update-by-key.js';
export { slideTotals, totalOf } from './windows/slide-totals.js';
