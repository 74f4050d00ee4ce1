export { type BatchReport, type CheckpointReport, inspectCheckpoint } from './checkpoint/inspect.js';
export type * from './connector.js';
export { type Aggregate, avg, count, countDistinct, first, last, max, min, sum, topK } from './dataset/aggregates.js';
export {
  type AggregatedRow,
  type Aggregates,
  Dataset,
  type GroupedDataset,
  type WindowedDataset,
} from './dataset/dataset.js';
export type { EventTime } from './dataset/event-time.js';
export type { GroupFunction, GroupState, GroupStateOptions } from './dataset/operators/group-state.js';
export type { JoinKeys, JoinOptions } from './dataset/operators/join-types.js';
export { inputNode, sourceNode } from './dataset/operators/source.js';
export type { StatefulOptions } from './dataset/operators/stateful.js';
export type { WatermarkOptions } from './dataset/operators/stateless.js';
export type { LateRow, OutputMode } from './dataset/plan.js';
export type {
  SourceProgress,
  StateOperatorProgress,
  StreamingQueryListener,
  StreamingQueryProgress,
  StreamingQueryStatus,
} from './dataset/progress.js';
export { QueryManager, type StreamingQueryManager } from './dataset/query-manager.js';
export type { StreamingQuery, WriteStreamOptions } from './dataset/streaming-query.js';
export {
  type AlignmentOptions,
  type FixedWindows,
  type SessionWindows,
  session,
  sliding,
  type TimeWindow,
  tumbling,
  type Windows,
} from './dataset/time-windows.js';
export { DStream, type MapWithStateDStream } from './dstream/dstream.js';
export type { BatchInfo, CompletedBatchInfo, OutputOperationInfo, StreamingListener } from './dstream/listener.js';
export type { QueueItem, QueueOptions } from './dstream/queue-input.js';
export { queueInput } from './dstream/queue-input.js';
export type { StateOptions } from './dstream/state-node.js';
export { parseBatchInterval, type SourceOptions, StreamContext } from './dstream/stream-context.js';
export * as streamingKernels from './kernels.js';
export type { DeadLetter } from './loop/dead-letters.js';
export { Receiver, type ReceiverOptions } from './receivers/receiver.js';
export type { ReceiverInfo } from './receivers/receiver-process.js';
export type { MappingFunction, State } from './state/map-with-state.js';
export type { UpdateFunction } from './state/update-by-key.js';
export type { ReduceWindowOptions, WindowOptions } from './windows/window-nodes.js';
