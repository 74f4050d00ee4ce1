import { channel } from 'node:diagnostics_channel';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';

/** The steps of the commit protocol, in order. Each is announced once it is done. */
export type CommitStep =
  'inputChosen' | 'planLogged' | 'stateWritten' | 'outputWritten' | 'ran' | 'commitLogged' | 'released';

const steps = channel('millrace:commit-step');

/** Publishes `{ step, batchId, attempts }` on the diagnostics channel `millrace:commit-step`, synchronously. */
export function announce(step: CommitStep, { id, attempts }: Pick<BatchRecord, 'id' | 'attempts'>): void {
  if (steps.hasSubscribers) steps.publish({ step, batchId: id, attempts });
}
