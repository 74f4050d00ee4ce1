import { errorCode, errorMessage, MillraceError } from '@millrace/common';
import { type RDD, StorageLevel } from '@millrace/dataflow';
import type { ConnectorContext, SinkBatch, SinkWriter } from '@millrace/streaming';
import {
  changedOutput,
  type Label,
  labelParcels,
  type Packing,
  type Parcel,
  pack,
  sendFromTask,
  sendParcels,
} from './parcels.js';
import { Cluster, type ClusterSettings, describeSurely, missingTopic } from './protocol/cluster.js';
import { isRetriable } from './protocol/errors.js';
import { groupBy } from './protocol/log-requests.js';
import { loadCompressor } from './records/codecs.js';
import { Producer, type ProducerSettings } from './transactions.js';

export interface WriteSettings<T> extends ProducerSettings {
  readonly cluster: ClusterSettings;
  readonly packing: Packing<T>;
  readonly onLostMarker: 'fail' | 'write';
}

/** Empty batches renew the marker this often, so that it does not expire while the stream runs. */
const RENEW_MS = 600_000;

/** Whether a transaction under a new producer epoch may succeed. */
const mayPass = (error: unknown): boolean =>
  isRetriable(error) || ['KAFKA_PRODUCER_LOST', 'KAFKA_OUTPUT_CHANGED'].includes(errorCode(error) ?? '');

/**
 * Writes each batch as one transaction that also holds its id. So it does not matter how a replay is partitioned, and
 * a commit whose answer was lost is settled like a crash: a new producer epoch reads the marker.
 */
export class KafkaWriter<T> implements SinkWriter<T> {
  readonly #settings: WriteSettings<T>;
  readonly #context: ConnectorContext;
  readonly #cluster: Cluster;
  #producer: Producer | undefined;
  #markedAtMs = performance.now();

  constructor(settings: WriteSettings<T>, context: ConnectorContext) {
    this.#settings = settings;
    this.#context = context;
    this.#cluster = new Cluster(settings.cluster);
  }

  /** Leaves a marker before any batch, and notes that in the checkpoint: from then on, a missing one was lost. */
  async open(): Promise<void> {
    const { id, topic, packing } = this.#settings;
    const { firstBatchId, replaysFirstBatch } = this.#context;
    await loadCompressor(packing.compression);
    const ledger = await this.#context.queryLedger<true>();
    await this.#cluster.retrying(() => this.#countPartitions());
    await this.#withProducer(async (producer) => {
      const { lastBatchId } = producer;
      if (lastBatchId === undefined && replaysFirstBatch && ledger.has(id)) this.#markerLost(firstBatchId);
      if (lastBatchId !== undefined && lastBatchId >= firstBatchId + Number(replaysFirstBatch)) {
        const message = `The Kafka topic '${topic}' has batch ${lastBatchId}, which the checkpoint never planned.`;
        throw new MillraceError('KAFKA_SINK_AHEAD', message, {
          hint: 'If the checkpoint was restored from a backup, give kafkaSink another name. Its output will then repeat.',
        });
      }
      await producer.transact(Math.max(lastBatchId ?? -1, firstBatchId - 1), []);
    });
    ledger.set(id, true);
    await ledger.flush();
  }

  async write(batch: SinkBatch<T>): Promise<void> {
    await this.#withProducer(async (producer) => {
      if (producer.lastBatchId === undefined) this.#markerLost(batch.id);
      else if (producer.lastBatchId >= batch.id) return;
      const { packing } = this.#settings;
      const [partitions, timeMs, batchId] = [await this.#countPartitions(), Date.now(), batch.id];
      const parcels = batch.rdd
        .mapPartitionsWithIndex((index, records) =>
          pack(packing, { partitions, timeMs, turn: batchId + index }, records),
        )
        .persist(StorageLevel.MEMORY_AND_DISK);
      try {
        await this.#commit(producer, batch.id, parcels);
      } finally {
        parcels.unpersist();
      }
    });
  }

  close(): void {
    this.#cluster.close();
  }

  /** The output is computed before the transaction begins, which keeps that short. */
  async #commit(producer: Producer, batchId: number, parcels: RDD<Parcel>): Promise<void> {
    const labels = await parcels.mapPartitions(labelParcels).collect();
    if (labels.length === 0 && performance.now() - this.#markedAtMs < RENEW_MS) return;
    const inline = labels.flatMap(({ partition, batch }): Parcel[] => (batch ? [[partition, batch]] : []));
    const viaDriver = inline.length === labels.length;
    await producer.transact(batchId, [...new Set(labels.map(({ partition }) => partition))], () =>
      viaDriver
        ? sendParcels(this.#cluster, producer.delivery, inline)
        : this.#sendFromTasks(producer, parcels, labels),
    );
    this.#markedAtMs = performance.now();
    // A task that is still running somewhere holds this epoch, so it must not serve another transaction.
    if (!viaDriver || producer.isWornOut) this.#producer = undefined;
  }

  /** A producer's sequence numbers run by Kafka partition, so each partition's parcels meet in one task. */
  async #sendFromTasks({ delivery }: Producer, parcels: RDD<Parcel>, labels: readonly Label[]): Promise<void> {
    const { cluster } = this.#settings;
    const byPartition = [...groupBy(labels, ({ partition }) => partition)];
    const crcs = new Map(byPartition.map(([partition, own]) => [partition, own.map(({ crc }) => crc)]));
    const tasks = Math.min(crcs.size, this.#context.parallelism);
    const taskOf = new Map([...crcs.keys()].map((partition, rank) => [partition, rank % tasks]));
    const sent = await parcels
      .partitionBy({ partitions: tasks, partitionOf: (partition: number) => taskOf.get(partition) ?? 0 })
      .mapPartitions((own) => sendFromTask(cluster, delivery, crcs, own))
      .collect()
      .catch((cause: unknown) => {
        throw sendingFailed(cause);
      });
    if (sent.length !== crcs.size) throw changedOutput();
  }

  /** After any failure the producer is replaced, since a request that timed out may still arrive. */
  async #withProducer(work: (producer: Producer) => Promise<void>): Promise<void> {
    const attempt = async (): Promise<void> => {
      const producer = this.#producer ?? (await Producer.start(this.#cluster, this.#settings, this.#context));
      this.#producer = producer;
      try {
        await work(producer);
      } catch (error) {
        this.#producer = undefined;
        if (!mayPass(error)) await producer.tryAbort();
        throw error;
      }
    };
    await this.#cluster.retrying(attempt, undefined, mayPass);
  }

  async #countPartitions(): Promise<number> {
    const [topic] = await describeSurely(this.#cluster, [this.#settings.topic]);
    if (!topic) throw missingTopic(this.#settings.topic);
    return topic.leaders.length;
  }

  #markerLost(batchId: number): void {
    const { id, topic, onLostMarker } = this.#settings;
    if (onLostMarker === 'write') return;
    const message = `Batch ${batchId} may already be in the Kafka topic '${topic}', and the group '${id}', which would say so, has expired or was deleted.`;
    throw new MillraceError('KAFKA_MARKER_LOST', message, {
      hint: "Restart once with onLostMarker: 'write' to write the batch, at the risk of repeating it.",
    });
  }
}

/** A task's next attempt starts its sequence numbers again, which the broker may refuse. A new epoch then helps. */
function sendingFailed(error: unknown): unknown {
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (mayPass(cause)) return new MillraceError('KAFKA_PRODUCER_LOST', errorMessage(cause), { cause: error });
  }
  return error;
}
