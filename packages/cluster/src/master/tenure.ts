// The two ways in which a master comes to lead.
import { randomUUID } from 'node:crypto';
import type { Artifact } from '@millrace/common/generated/cluster';
import { ArtifactStore } from '../artifacts/store.js';
import type { MasterOptions } from './master.js';
import type { Office } from './office.js';
import { artifactsInUse, emptyState } from './state.js';

export interface Tenure {
  readonly artifacts: ArtifactStore;
  readonly failed: Promise<never>;
  /** Undefined for a standby that has yet to see the records. */
  artifactsInUse(): readonly Artifact[] | undefined;
  close(): Promise<void>;
}

export async function leadAlone(office: Office, { dir, recoverable }: MasterOptions): Promise<Tenure> {
  const { state, records, artifacts } = recoverable
    ? await (await import('./recovery-dir.js')).openRecoveryDir(dir)
    : { state: emptyState(randomUUID()), records: undefined, artifacts: new ArtifactStore(dir) };
  const { failed } = await office.take(state, records);
  return { artifacts, failed, artifactsInUse: () => artifactsInUse(state), close: async () => records?.close() };
}

/** Resolves without waiting for etcd, with the master as a standby. */
export async function standForElection(
  office: Office,
  address: string,
  endpoints: string,
  { dir, recoverable, config, log }: MasterOptions,
): Promise<Tenure> {
  const artifacts = recoverable ? await (await import('./recovery-dir.js')).openUploads(dir) : new ArtifactStore(dir);
  const { Candidate } = await import('../standby/candidate.js');
  const candidate = await Candidate.start({ endpoints, address, office, artifacts, config, log });
  return {
    artifacts,
    failed: candidate.failed,
    artifactsInUse: () =>
      office.standbyBecause === undefined ? artifactsInUse(office.shell.state) : candidate.replica.inUse,
    close: () => candidate.close(),
  };
}
