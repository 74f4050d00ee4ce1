// One master's time as the leader. It holds the key `leader` under a lease, and each write is conditional on that key.
import { setTimeout as sleep } from 'node:timers/promises';
import { deferred, errorMessage, MillraceError } from '@millrace/common';
import type { IRequestOp } from 'etcd3';
import type { Etcd } from './etcd.js';

export const LEADER_KEY = 'leader';

const RENEWALS_PER_LEASE = 6;
const RETRY_MS = 100;
/** etcd takes 128 operations along any path through a transaction's nesting, so two levels of this many fit. */
const GROUP_SIZE = 60;

function nested(operations: readonly IRequestOp[]): IRequestOp[] {
  if (operations.length <= GROUP_SIZE) return [...operations];
  return Array.from({ length: Math.ceil(operations.length / GROUP_SIZE) }, (_, index) => ({
    request_txn: { success: operations.slice(index * GROUP_SIZE, (index + 1) * GROUP_SIZE) },
  }));
}

interface Claim {
  readonly lease: { readonly id: string; readonly ttlMs: number };
  /** Writes the key as it is, which raises its version. */
  readonly put: IRequestOp;
  /** The revision at which the key was created. No other leader has the same. */
  readonly revision: string;
}

export class Leadership {
  readonly #etcd: Etcd;
  readonly #claim: Claim;
  readonly #lost = deferred<MillraceError>();
  readonly #expiry: NodeJS.Timeout;
  #failure: MillraceError | undefined;
  #version = 1;
  #writing: Promise<unknown> = Promise.resolve();

  private constructor(etcd: Etcd, claim: Claim) {
    this.#etcd = etcd;
    this.#claim = claim;
    // Safety does not rest on this clock. It only stops a leader that is cut off from answering with old news.
    this.#expiry = setTimeout(() => this.#lose('its lease in etcd could not be renewed in time'), claim.lease.ttlMs);
    void this.#keepRenewing();
  }

  /** Undefined if another master was quicker. */
  static async claim(etcd: Etcd, address: string, leaseMs: number): Promise<Leadership | undefined> {
    const lease = await etcd.grant(leaseMs);
    const key = etcd.key(LEADER_KEY);
    const put = { request_put: { key, value: Buffer.from(address), lease: lease.id } };
    const { succeeded, header } = await etcd.transact({
      compare: [{ key, target: 'Create', result: 'Equal', create_revision: 0 }],
      success: [put],
    });
    return succeeded ? new Leadership(etcd, { lease, put, revision: header.revision }) : undefined;
  }

  /** Resolves to the reason, once this master must take it that it no longer leads. */
  get lost(): Promise<MillraceError> {
    return this.#lost.promise;
  }

  check(): void {
    if (this.#failure) throw this.#failure;
  }

  /** All or none, in the order of the calls, and only while this master leads. A failure ends the leadership. */
  write(operations: readonly IRequestOp[]): Promise<void> {
    const written = this.#writing.then(() => this.#write(operations));
    this.#writing = written.catch(() => {});
    return written;
  }

  /** Lets a standby take over at once. If etcd cannot be told, the lease runs out. */
  async resign(): Promise<void> {
    this.#lose('it has resigned');
    await this.#etcd.revoke(this.#claim.lease.id).catch(() => {});
  }

  /** The key's version counts the writes. So a try whose answer was lost is recognised, and a late one does nothing. */
  async #write(operations: readonly IRequestOp[]): Promise<void> {
    const { put, revision, lease } = this.#claim;
    const key = this.#etcd.key(LEADER_KEY);
    const giveUpAt = performance.now() + lease.ttlMs;
    for (;;) {
      this.check();
      try {
        const { succeeded, responses } = await this.#etcd.transact({
          compare: [
            { key, target: 'Create', result: 'Equal', create_revision: revision },
            { key, target: 'Version', result: 'Equal', version: this.#version },
          ],
          success: [put, ...nested(operations)],
          failure: [{ request_range: { key } }],
        });
        if (succeeded || responses[0]?.response_range.kvs[0]?.create_revision === revision) break;
        this.#lose('its lease in etcd has run out');
      } catch (error) {
        if (performance.now() > giveUpAt) this.#lose(`it cannot write its records (${errorMessage(error)})`);
        await sleep(RETRY_MS);
      }
    }
    this.#version++;
  }

  async #keepRenewing(): Promise<void> {
    const { id, ttlMs } = this.#claim.lease;
    while (!this.#failure) {
      const isHeld = await this.#etcd.renew(id).catch(() => undefined);
      if (isHeld === false) this.#lose('its lease in etcd has run out');
      else if (isHeld && !this.#failure) this.#expiry.refresh();
      await sleep(isHeld ? ttlMs / RENEWALS_PER_LEASE : RETRY_MS);
    }
  }

  #lose(reason: string): void {
    clearTimeout(this.#expiry);
    this.#failure ??= new MillraceError('NOT_LEADER', `This master no longer leads: ${reason}.`);
    this.#lost.resolve(this.#failure);
  }
}
