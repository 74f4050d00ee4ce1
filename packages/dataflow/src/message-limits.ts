// A message between processes holds up to 512 MiB, and a larger one breaks their link. That looks like a lost executor,
// so the task would be sent to one after another. These are checked in local mode too, so that it predicts a cluster.
import { formatSize, MIB, MillraceError } from '@millrace/common';

/** A stage's code and one task's input travel together. */
export const MAX_LAUNCH_PART_BYTES = 250 * MIB;
/** Above the most that `collect` takes of a partition, which has an error of its own. */
const MAX_RESULT_BYTES = 508 * MIB;

const LAUNCH_PARTS = {
  code: { what: "What a task's functions capture", hint: 'Share large data with context.broadcast(value).' },
  input: { what: 'The input that one task gets from the driver', hint: 'Give parallelize more partitions.' },
};

export function checkLaunchPart(part: keyof typeof LAUNCH_PARTS, bytes: Uint8Array): Uint8Array {
  if (bytes.length <= MAX_LAUNCH_PART_BYTES) return bytes;
  const { what, hint } = LAUNCH_PARTS[part];
  const message = `${what} takes ${formatSize(bytes.length)}, and the limit is ${formatSize(MAX_LAUNCH_PART_BYTES)}.`;
  throw new MillraceError('RECORDS_TOO_LARGE', message, { hint });
}

export function checkResultSize(bytes: number): void {
  if (bytes <= MAX_RESULT_BYTES) return;
  const message = `One task's result and accumulators take ${formatSize(bytes)}, and the limit is ${formatSize(MAX_RESULT_BYTES)}.`;
  throw new MillraceError('RESULT_TOO_LARGE', message, { hint: 'Use repartition to make smaller partitions.' });
}
