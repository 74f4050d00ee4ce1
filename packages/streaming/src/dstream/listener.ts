import type { ReceiverInfo } from '../receivers/receiver-process.js';

export interface OutputOperationInfo {
  readonly batchTime: number;
  /** The output's place among the program's outputs, from 0. */
  readonly id: number;
  readonly name: string;
  readonly startTime: number;
  readonly endTime?: number;
  readonly duration?: number;
  readonly failureReason?: string;
}

/** Times are epoch milliseconds, and delays are milliseconds. */
export interface BatchInfo {
  readonly batchId: number;
  readonly batchTime: number;
  /** By source name. A source that cannot count before reading is left out. */
  readonly recordsBySource: Readonly<Record<string, number>>;
  readonly numRecords: number;
  readonly submissionTime: number;
  readonly processingStartTime: number;
  readonly schedulingDelay: number;
  readonly outputOperationInfos: readonly OutputOperationInfo[];
}

export interface CompletedBatchInfo extends BatchInfo {
  readonly processingEndTime: number;
  readonly processingDelay: number;
  readonly totalDelay: number;
  /** Records that failed, and went to the dead-letter sink. */
  readonly numDeadLetters: number;
}

/** Callbacks run on the driver, and the stream does not wait for a promise that one returns. */
export interface StreamingListener {
  onStreamingStarted?(event: { readonly time: number }): unknown;
  onReceiverStarted?(info: ReceiverInfo): unknown;
  onReceiverError?(info: ReceiverInfo): unknown;
  onReceiverStopped?(info: ReceiverInfo): unknown;
  onBatchSubmitted?(info: BatchInfo): unknown;
  onBatchStarted?(info: BatchInfo): unknown;
  /** The batch is committed. One that fails ends the stream instead. */
  onBatchCompleted?(info: CompletedBatchInfo): unknown;
  onOutputOperationStarted?(info: OutputOperationInfo): unknown;
  onOutputOperationCompleted?(info: OutputOperationInfo): unknown;
}
