// Counts what goes wrong with a partition's attempts. Each count gives the error that ends the job, at its limit.
import { formatDuration, fromErrorInfo, MillraceError } from '@millrace/common';
import type { ErrorInfo } from '@millrace/common/generated/common';
import type { Attempt } from './stage.js';

export function countFailure({ stage, partition, slot }: Attempt, error: ErrorInfo, limit: number): Error | undefined {
  // Another attempt would only compute the same result.
  if (error.code === 'RESULT_TOO_LARGE') return fromErrorInfo(error);
  const history = stage.history(partition);
  const message = error.fromEngine ? error.message : `${error.name}: ${error.message}`;
  history.lastFailure = { executorId: slot.executorId, message };
  if (++history.failures < limit) return undefined;
  const times = history.failures === 1 ? 'once' : `${history.failures} times`;
  const summary = `${message}\nTask ${partition} of ${stage.name} failed ${times}, last on executor ${slot.executorId}.`;
  const cause = error.code === 'OPERATOR_FAILED' && error.cause ? error.cause : error;
  const info = { name: 'MillraceError', code: 'TASK_FAILED', message: summary, frames: [], fromEngine: true };
  return fromErrorInfo({ ...info, hint: cause.hint, cause });
}

/** An attempt that ended through no fault of its own. It is bounded too, for a task that kills each executor. */
export function countLoss({ stage, partition }: Attempt, reason: string, limit: number): Error | undefined {
  const history = stage.history(partition);
  if (++history.losses < limit) return undefined;
  const message = `Task ${partition} of ${stage.name} lost its executor or its input ${history.losses} times. ${reason}`;
  return new MillraceError('TASK_LOST', message);
}

export function timedOut(timeoutMs: number): ErrorInfo {
  return {
    name: 'MillraceError',
    code: 'TASK_TIMEOUT',
    message: `The task was still running after ${formatDuration(timeoutMs)} (task.timeout), and was ended.`,
    hint: 'Look for a loop that never ends or a promise that never settles. If the work is just long, raise task.timeout.',
    frames: [],
    fromEngine: true,
  };
}
