// The functions that plans name. Both the driver and the task threads provide this module, so they travel by reference.

export { compareKeys } from '@millrace/serde';
export { addNumbers } from './accumulator.js';
export { aliasKernel } from './lineage.js';
export { countTask, foreachPartitionTask, foreachTask } from './operators/actions.js';
export { collectTask } from './operators/collect.js';
export { combineKernel } from './operators/combine.js';
export { groupKernel } from './operators/group.js';
export { joinKernel } from './operators/join.js';
export { dealKernel, indexKernel, sampleKernel } from './operators/layout.js';
export { mapAsyncKernel } from './operators/map-async.js';
export { glomKernel, partitionKernel, stepKernel, withIndexKernel } from './operators/narrow.js';
export { identity, keyByKernel, keyOf, one, pairValue, spreadValues, sum, withOne } from './operators/pairs.js';
export { foldTask, smallestTask } from './operators/reductions.js';
export { saveTask } from './operators/save-text.js';
export { distinctKernel, keysOfBoth, unmatched } from './operators/sets.js';
export { sampleKeysTask, sortKernel } from './operators/sort.js';
export { sliceKernel, textKernel } from './operators/sources.js';
export { storedKernel, storeTask } from './operators/stored.js';
export { concatKernel } from './operators/union.js';
export { writeShuffle } from './task/shuffle-writer.js';
