export { jsonLine } from '@millrace/common';
export { consoleSink, foreachBatchSink, type MemorySink, memorySink } from './driver-sinks.js';
export { type FileSinkOptions, fileSink } from './files/file-sink.js';
export { type FileSourceOptions, fileSource } from './files/file-source.js';
export type { ServerSentEvent } from './http/feed-parser.js';
export { type HttpStreamSourceOptions, httpStreamSource } from './http/http-stream-source.js';
export * as connectorKernels from './kernels.js';
export { type RateRecord, rateSource } from './rate-source.js';
export { socketSource } from './socket-source.js';
