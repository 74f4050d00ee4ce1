// A master with `--etcd`: a standby until no other leads, then the leader until it loses its lease, and so on for good.
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { type Config, errorCode, errorMessage, type Logger } from '@millrace/common';
import type { ArtifactStore } from '../artifacts/store.js';
import type { Office } from '../master/office.js';
import { Records } from '../master/records.js';
import { emptyState } from '../master/state.js';
import { Etcd, parseEndpoints } from './etcd.js';
import { beginTerm, openEtcdRecords } from './etcd-records.js';
import { LEADER_KEY, Leadership } from './leadership.js';
import { Replica } from './replica.js';

/** Asking needs no care after a compaction or a silent break, as a watch would, and shows whether etcd is there. */
const POLL_MS = 200;

export interface CandidateOptions {
  /** As `--etcd` gives them. */
  readonly endpoints: string;
  /** Where the other masters reach this one. */
  readonly address: string;
  readonly office: Office;
  readonly artifacts: ArtifactStore;
  readonly config: Config;
  readonly log: Logger;
}

export class Candidate {
  readonly replica: Replica;
  readonly #options: CandidateOptions;
  readonly #etcd: Etcd;
  readonly #running: Promise<void>;
  #leadership: Leadership | undefined;
  #closed = false;

  private constructor(options: CandidateOptions, etcd: Etcd) {
    this.#options = options;
    this.#etcd = etcd;
    this.replica = new Replica(etcd, options.artifacts, options.log);
    this.#running = this.#run();
  }

  static async start(options: CandidateOptions): Promise<Candidate> {
    return new Candidate(options, await Etcd.open(parseEndpoints(options.endpoints), options.config));
  }

  /** Rejects at a fault that no further election can mend, such as records of an unknown format. */
  get failed(): Promise<never> {
    return this.#running.then(() => new Promise<never>(() => {}));
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.replica.stop();
    await this.#leadership?.resign();
    await this.#running.catch(() => {});
    this.#etcd.close();
  }

  async #run(): Promise<void> {
    while (!this.#closed) {
      try {
        await this.#takeTurn();
      } catch (error) {
        if (errorCode(error) === 'ETCD_FAILED') this.#standBy('it cannot reach etcd', errorMessage(error));
        else if (errorCode(error) !== 'NOT_LEADER') throw error;
      }
      if (!this.#closed) await sleep(POLL_MS);
    }
  }

  async #takeTurn(): Promise<void> {
    const { address, config } = this.#options;
    const holder = await this.#etcd.get(LEADER_KEY);
    const leader = holder?.value.toString();
    if (!holder || leader === undefined) {
      this.#leadership = await Leadership.claim(this.#etcd, address, config.get('etcd.leaseTimeout'));
      if (this.#leadership) await this.#lead(this.#leadership);
    } else if (leader === address) {
      this.#standBy('an earlier lease for its address has yet to run out');
    } else {
      this.#standBy(`the leader is ${leader}`);
      this.replica.follow(leader, holder.mod_revision);
    }
  }

  async #lead(leadership: Leadership): Promise<void> {
    const { office, log } = this.#options;
    try {
      if (this.#closed) return;
      this.replica.stop();
      const term = await beginTerm(this.#etcd, leadership);
      const records = new Records(await openEtcdRecords(this.#etcd, leadership));
      const shell = await office.take(records.restore() ?? emptyState(randomUUID()), records, term);
      log.info(`This master leads, in term ${term}.`);
      const reason = await Promise.race([leadership.lost, shell.failed]);
      if (!this.#closed) log.warn(reason.message);
    } finally {
      office.leave('an election is under way');
      await leadership.resign();
    }
  }

  #standBy(because: string, problem?: string): void {
    const { office, log } = this.#options;
    if (office.standbyBecause === because) return;
    office.leave(because);
    log[problem ? 'warn' : 'info'](`This master is a standby: ${because}. ${problem ?? ''}`.trim());
  }
}
