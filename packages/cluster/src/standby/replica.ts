// Bundles are too large for etcd, so each standby keeps its own copy of those that jobs still need.
import { errorMessage, type Logger } from '@millrace/common';
import { type Artifact, MasterDefinition } from '@millrace/common/generated/cluster';
import { RpcClient } from '@millrace/rpc';
import type { ArtifactStore } from '../artifacts/store.js';
import { uploadMissing } from '../artifacts/transfer.js';
import { artifactsInUse } from '../master/state.js';
import type { Etcd } from './etcd.js';
import { readJobs } from './etcd-records.js';

export class Replica {
  /** As of the last look at the records. */
  inUse: readonly Artifact[] | undefined;
  readonly #etcd: Etcd;
  readonly #store: ArtifactStore;
  readonly #log: Logger;
  #client: RpcClient<MasterDefinition> | undefined;
  #copiedAt: string | undefined;
  #problem: string | undefined;

  constructor(etcd: Etcd, store: ArtifactStore, log: Logger) {
    this.#etcd = etcd;
    this.#store = store;
    this.#log = log;
  }

  /** Catches up in the background, so that a frozen leader cannot hold the election back. */
  follow(leader: string, revision: string): void {
    if (this.#client && this.#client.address !== leader) this.stop();
    if (this.#client || revision === this.#copiedAt) return;
    const client = new RpcClient(MasterDefinition, leader);
    this.#client = client;
    this.#exchange(client)
      .then(
        () => {
          [this.#copiedAt, this.#problem] = [revision, undefined];
        },
        (error: unknown) => {
          const problem = errorMessage(error);
          if (problem !== this.#problem) this.#log.warn(`Cannot copy the leader's uploads. ${problem}`);
          this.#problem = problem;
        },
      )
      .finally(() => {
        client.close();
        this.#client = undefined;
      });
  }

  stop(): void {
    this.#client?.close();
    [this.inUse, this.#copiedAt] = [undefined, undefined];
  }

  /** Both ways, since the leader may have taken over before it had a copy. */
  async #exchange({ call }: RpcClient<MasterDefinition>): Promise<void> {
    const jobs = await readJobs(this.#etcd);
    const store = this.#store;
    const inUse = jobs ? artifactsInUse(jobs) : [];
    this.inUse = inUse;
    const held = inUse.filter((artifact) => store.has(artifact));
    if (held.length > 0) await uploadMissing(call, held, (artifact) => store.pathOf(artifact));
    const failures: unknown[] = [];
    for (const artifact of inUse) {
      if (store.has(artifact)) continue;
      await store.put(artifact, call.download(artifact)).then(
        () => this.#log.info(`Copied ${artifact.name} (${artifact.hash.slice(0, 12)}) from the leader.`),
        (error: unknown) => failures.push(error),
      );
    }
    if (failures.length > 0) throw failures[0];
  }
}
