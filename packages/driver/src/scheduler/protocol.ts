import type { ExecutorInfo, Release, SetAsideRecord, TaskEnded, TaskSpec } from '@millrace/common/generated/executor';
import type { BadRecordLog, Job, Node, PackedCode, StageCode, TaskPlan } from '@millrace/dataflow';

export type SchedulerEvent =
  | { readonly kind: 'jobSubmitted'; readonly jobId: number; readonly job: Job<unknown, unknown> }
  | { readonly kind: 'jobCancelled'; readonly jobId: number; readonly reason: unknown }
  | { readonly kind: 'executorAdded'; readonly executor: ExecutorInfo }
  /** It keeps its tasks and outputs, and gets no more. */
  | { readonly kind: 'executorRetiring'; readonly executorId: string }
  | { readonly kind: 'executorLost'; readonly executorId: string; readonly reason: string }
  | { readonly kind: 'taskEnded'; readonly ended: TaskEnded }
  /** Groups of blocks or residents are no longer wanted. */
  | { readonly kind: 'released'; readonly groups: readonly string[] }
  | { readonly kind: 'timerFired' };

export type SchedulerEffect =
  /** Each task must be answered by `taskEnded`, or by the loss of its executor. */
  | { readonly kind: 'launch'; readonly executorId: string; readonly code: PackedCode; readonly tasks: TaskSpec[] }
  | { readonly kind: 'kill'; readonly executorId: string; readonly taskId: number }
  /** For one executor, or for all. */
  | { readonly kind: 'release'; readonly executorId: string | undefined; readonly release: Release }
  | { readonly kind: 'accumulate'; readonly code: PackedCode; readonly accumulated: Uint8Array }
  /** Each record's `compute` is an index into `nodes`. */
  | {
      readonly kind: 'setAside';
      readonly log: BadRecordLog;
      readonly nodes: readonly Node<unknown>[];
      readonly records: readonly SetAsideRecord[];
    }
  | { readonly kind: 'jobSucceeded'; readonly jobId: number; readonly results: Uint8Array[] }
  | { readonly kind: 'jobFailed'; readonly jobId: number; readonly error: unknown }
  /** Replaces the timer that was set before. */
  | { readonly kind: 'setTimer'; readonly atMs: number | undefined }
  | { readonly kind: 'warn'; readonly message: string };

/** When a slow task gets a copy. The `speculation` settings say what each field means. */
export interface Speculation {
  readonly intervalMs: number;
  readonly multiplier: number;
  readonly quantile: number;
  readonly minRuntimeMs: number;
  readonly thresholdMs: number | undefined;
}

export interface SchedulerOptions {
  readonly maxFailures: number;
  readonly maxLosses: number;
  readonly localityWaitMs: number;
  readonly timeoutMs: number | undefined;
  readonly speculation: Speculation | undefined;
  /** Serializes a stage's closures. It throws when they cannot travel. */
  pack(code: StageCode): PackedCode;
  /** Serializes one task's plan. It throws when a split cannot travel. */
  encode(plan: TaskPlan): Uint8Array;
}
