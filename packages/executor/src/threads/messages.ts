import type { ProgramFiles, ThreadGauge } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { BlockMissing, PutBlock, TaskEnded, TaskSpec } from '@millrace/common/generated/executor';
import type { BlockRange, StorageLevel } from '@millrace/dataflow';

/** What a thread is started with. */
export interface ThreadSetup extends ProgramFiles {
  readonly executorId: string;
  readonly conf: Readonly<Record<string, string>>;
  readonly scratchDir: string;
  readonly spillBytes: number;
  readonly gauge?: ThreadGauge;
}

export type BlockCall =
  | { readonly kind: 'put'; readonly id: string; readonly bytes: Uint8Array; readonly level: StorageLevel }
  | { readonly kind: 'read'; readonly ranges: readonly BlockRange[] };

export type BlockAnswer =
  | { readonly kind: 'ok'; readonly value: string[] | Uint8Array[] }
  | { readonly kind: 'missing'; readonly missing: BlockMissing }
  | { readonly kind: 'failed'; readonly error: ErrorInfo };

export type ToThread =
  /** `code` is absent when it is the one that this thread was sent last. */
  | { readonly kind: 'runTask'; readonly code: Uint8Array | undefined; readonly spec: TaskSpec }
  | { readonly kind: 'abortTask' }
  | { readonly kind: 'runDaemon'; readonly code: Uint8Array }
  | { readonly kind: 'daemonMessage'; readonly data: Uint8Array }
  | { readonly kind: 'dropResidents'; readonly names: readonly string[] }
  | { readonly kind: 'answer'; readonly callId: number; readonly answer: BlockAnswer };

export type TaskOutcome = NonNullable<TaskEnded['outcome']>;

/** What a thread says of its own accord. */
export type ThreadReport =
  | { readonly kind: 'taskEnded'; readonly outcome: TaskOutcome; readonly smallBlocks: PutBlock[] }
  | { readonly kind: 'daemonMessage'; readonly data: Uint8Array }
  | { readonly kind: 'daemonEnded' }
  /** The thread is gone, or is about to be. */
  | { readonly kind: 'crashed'; readonly error: ErrorInfo };

export type FromThread =
  | ThreadReport
  | { readonly kind: 'outage'; readonly message: string }
  | { readonly kind: 'call'; readonly callId: number; readonly call: BlockCall };

/** Posting a view would copy the whole buffer behind it. This gives bytes that can be moved instead. */
export function ownCopy(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

/** Like `ownCopy`, for bytes that the caller gives up. */
export function movable(bytes: Uint8Array): Uint8Array<ArrayBuffer> {
  const whole = bytes.length > 0 && bytes.buffer instanceof ArrayBuffer && bytes.length === bytes.buffer.byteLength;
  return whole ? (bytes as Uint8Array<ArrayBuffer>) : ownCopy(bytes);
}
