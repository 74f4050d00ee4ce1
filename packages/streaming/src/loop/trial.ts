// Finds out when the code that a live upgrade has started can be said to work.
import { channel } from 'node:diagnostics_channel';
import { currentSubmission, PROVEN_CHANNEL } from '@millrace/common';

/** Gives sources time to connect, and the program time to start its other streams. */
const IDLE_FOR_MS = 2000;

/** The streams that have not yet looked for input in vain, or have found some since. */
const busy = new Set<object>();
let undecided: boolean | undefined;
let timer: NodeJS.Timeout | undefined;

function prove(): void {
  undecided = false;
  channel(PROVEN_CHANNEL).publish(undefined);
}

/** One commit proves the code. So does having nothing to commit, in all streams and for a while. */
export function noteForTrial(stream: object, state: 'busy' | 'idle' | 'committed'): void {
  undecided ??= currentSubmission()?.upgrade !== undefined;
  if (!undecided) return;
  if (state === 'idle') {
    if (busy.delete(stream) && busy.size === 0) timer = setTimeout(prove, IDLE_FOR_MS).unref();
    return;
  }
  clearTimeout(timer);
  if (state === 'committed') prove();
  else busy.add(stream);
}
