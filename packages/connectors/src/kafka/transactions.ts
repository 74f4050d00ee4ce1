import { MillraceError } from '@millrace/common';
import type { ConnectorContext } from '@millrace/streaming';
import type { Delivery } from './parcels.js';
import type { Cluster } from './protocol/cluster.js';
import {
  addGroup,
  addPartitions,
  type CoordinatorKind,
  commitInTransaction,
  endTransaction,
  fetchStableNote,
  initProducer,
} from './protocol/coordinator-requests.js';
import { reasonOf } from './protocol/errors.js';
import type { Request } from './protocol/wire.js';

export interface ProducerSettings {
  readonly topic: string;
  /** Both the transactional id, and the consumer group that holds the marker. */
  readonly id: string;
  readonly transactionTimeoutMs: number;
}

/** Sequence numbers are 32-bit, and start again with each producer epoch. */
const MAX_SEQUENCE = 2 ** 30;

/**
 * One epoch of a sink's producer. Each of its transactions also commits a marker with the batch id, as the note on an
 * offset of a consumer group. It must not be used after any failure.
 */
export class Producer {
  readonly delivery: Delivery;
  /** The last batch that is in the topic, if Kafka has a marker. */
  lastBatchId: number | undefined;
  readonly #cluster: Cluster;
  readonly #epoch: number;

  private constructor(cluster: Cluster, delivery: Delivery, epoch: number) {
    this.#cluster = cluster;
    this.delivery = delivery;
    this.#epoch = epoch;
  }

  /**
   * Fences all earlier producers and settles their last transaction, so the marker that is read next is final. The
   * driver's epoch is checked after that too: if the check passes, any later driver has yet to fence this producer.
   */
  static async start(cluster: Cluster, settings: ProducerSettings, context: ConnectorContext): Promise<Producer> {
    const { topic, id, transactionTimeoutMs } = settings;
    await context.checkEpoch();
    const producer = await cluster.toCoordinator('transaction', id, initProducer(id, transactionTimeoutMs));
    await context.checkEpoch();
    const started = new Producer(cluster, { topic, producer, sequences: [] }, context.epoch);
    const note = await started.#ask('group', fetchStableNote(id, { topic, partition: 0 }));
    const [, batchId, epoch] = /^millrace 1 batch (-?\d+) epoch (\d+)$/.exec(note) ?? [];
    // Taking it for a lost marker could write a batch twice.
    if (batchId === undefined && note.startsWith('millrace ')) {
      throw new MillraceError('UNKNOWN_FORMAT', `This release cannot read the marker '${note}' of the group '${id}'.`, {
        hint: 'Use the release of Millrace that wrote it, or a later one.',
      });
    }
    if (Number(epoch) > context.epoch) {
      throw new MillraceError('FENCED', `A later run of this query (epoch ${epoch}) has written to '${topic}'.`, {
        hint: 'If this checkpoint is a copy or a backup, give kafkaSink another name. Its output will then repeat.',
      });
    }
    started.lastBatchId = batchId === undefined ? undefined : Number(batchId);
    return started;
  }

  get isWornOut(): boolean {
    return this.delivery.sequences.some((sequence) => sequence > MAX_SEQUENCE);
  }

  /** Commits what `send` writes to `partitions` together with the marker, or neither. */
  async transact(batchId: number, partitions: readonly number[], send?: () => Promise<void>): Promise<void> {
    const { topic, producer } = this.delivery;
    const group = producer.transactionalId;
    await this.#ask('transaction', addGroup(producer, group));
    const targets = partitions.map((partition) => ({ topic, partition }));
    if (targets.length > 0) await this.#ask('transaction', addPartitions(producer, targets));
    await send?.();
    const marker = { topic, partition: 0, offset: 0, note: `millrace 1 batch ${batchId} epoch ${this.#epoch}` };
    await this.#ask('group', commitInTransaction(producer, group, marker));
    await this.#ask('transaction', endTransaction(producer, 'commit'));
    this.lastBatchId = batchId;
  }

  /** Spares readers the wait for the transaction's timeout. Nothing depends on it. */
  async tryAbort(): Promise<void> {
    await this.#ask('transaction', endTransaction(this.delivery.producer, 'abort')).catch(() => {});
  }

  /** Repeats a request only where the broker says that it did nothing, because a transaction is still ending. */
  #ask<Answer>(kind: CoordinatorKind, request: Request<Answer>): Promise<Answer> {
    const isBusy = (error: unknown) =>
      ['CONCURRENT_TRANSACTIONS', 'UNSTABLE_OFFSET_COMMIT'].includes(reasonOf(error) ?? '');
    const { transactionalId } = this.delivery.producer;
    return this.#cluster.retrying(() => this.#cluster.toCoordinator(kind, transactionalId, request), undefined, isBusy);
  }
}
