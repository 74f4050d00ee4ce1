// The functions that plans name. Both the driver and the task threads provide this module, so they travel by reference.

export * from './dstream/record-functions.js';
export { sinkTask } from './loop/sink-batch.js';
export { sourceKernel } from './loop/source-input.js';
export { receivedKernel } from './receivers/read-blocks.js';
export { receiverDaemon } from './receivers/supervisor.js';
export { mapWithState } from './state/map-with-state.js';
export { readStateKernel, updateKernel, writeStateTask } from './state/state-tasks.js';
export { updateByKey } from './state/update-by-key.js';
export { slideTotals, totalOf } from './windows/slide-totals.js';
