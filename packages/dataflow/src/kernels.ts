// The functions that plans name. Both the driver and the task threads provide this module, so they travel by reference.
export { addNumbers } from './accumulator.js';
export { collectTask, countTask, foreachPartitionTask } from './operators/actions.js';
export { combineKernel } from './operators/combine.js';
export { mapAsyncKernel } from './operators/map-async.js';
export { partitionKernel, stepKernel } from './operators/narrow.js';
export { sliceKernel, textKernel } from './operators/sources.js';
export { storedKernel, storeTask } from './operators/stored.js';
export { concatKernel } from './operators/union.js';
export { writeShuffle } from './task/shuffle-writer.js';
