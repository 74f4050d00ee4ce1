// Everything that `import ... from 'millrace'` offers. Each name here must hold for good.
export { type Duration, MillraceError } from '@millrace/common';
export {
  consoleSink,
  type FileSinkOptions,
  type FileSourceOptions,
  fileSink,
  fileSource,
  foreachBatchSink,
  type HttpStreamSourceOptions,
  httpStreamSource,
  type MemorySink,
  memorySink,
  type RateRecord,
  rateSource,
  type ServerSentEvent,
  socketSource,
} from '@millrace/connectors';
export type { AccumulatorOptions, BadRecord, Chunk, MapAsyncOptions } from '@millrace/dataflow';
export {
  type Accumulator,
  type Broadcast,
  type CustomPartitioner,
  RDD,
  type ShuffleOptions,
  type SortOptions,
  StorageLevel,
} from '@millrace/dataflow';
export type { QueueItem, QueueOptions, ReduceWindowOptions, WindowOptions } from '@millrace/streaming';
export {
  type Advance,
  type BatchId,
  type BatchInfo,
  type CompletedBatchInfo,
  type ConnectorContext,
  type DeadLetter,
  DStream,
  type Ledger,
  type MapWithStateDStream,
  type OutputOperationInfo,
  Receiver,
  type ReceiverInfo,
  type ReceiverOptions,
  type Sink,
  type SinkBatch,
  type SinkWriter,
  type Source,
  type SourceContext,
  type SourceOptions,
  type SourcePlanner,
  type State,
  type StateOptions,
  type StreamingListener,
  type TaskContext,
} from '@millrace/streaming';
export { Context, type ContextOptions } from './context.js';
export { StreamingContext, type StreamingContextOptions } from './streaming-context.js';
export { submittedFile } from './submitted-file.js';
