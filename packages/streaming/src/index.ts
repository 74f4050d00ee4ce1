export type * from './connector.js';
export { DStream, type MapWithStateDStream } from './dstream/dstream.js';
export type { BatchInfo, CompletedBatchInfo, OutputOperationInfo, StreamingListener } from './dstream/listener.js';
export type { StateOptions } from './dstream/state-node.js';
export { parseBatchInterval, type SourceOptions, StreamContext } from './dstream/stream-context.js';
export * as streamingKernels from './kernels.js';
export { Receiver, type ReceiverOptions } from './receivers/receiver.js';
export type { ReceiverInfo } from './receivers/receiver-process.js';
export type { State } from './state/map-with-state.js';
