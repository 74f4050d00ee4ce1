// What kafkaSink runs in tasks: records become record batches, which are then sent within the driver's transaction.
import { jsonLine, MillraceError } from '@millrace/common';
import { type Cluster, type ClusterSettings, sharedCluster } from './protocol/cluster.js';
import type { ProducerId } from './protocol/coordinator-requests.js';
import { groupBy, produce } from './protocol/log-requests.js';
import { crc32c, partitionOfKey } from './records/checksums.js';
import { COMPRESSIONS, type Compression, loadCompressor, type Transform } from './records/codecs.js';
import { BatchBuilder, type Field, recordCount, sealed } from './records/encode.js';

type Headers = Readonly<Record<string, unknown>> | Iterable<readonly [string, unknown]>;

/** Strings and bytes are written as they are, null and undefined as null, and anything else as JSON. */
export interface KafkaMapping<T> {
  /** Without one, records have no key and are spread over the partitions. */
  readonly key?: ((record: T) => unknown) | undefined;
  /** By default the record itself. */
  readonly value?: ((record: T) => unknown) | undefined;
  readonly headers?: ((record: T) => Headers | undefined) | undefined;
  /** By default the time of writing. */
  readonly timestamp?: ((record: T) => number | Date) | undefined;
  /** By default the one that Kafka's Java client picks for the key. */
  readonly partition?: ((record: T, partitions: number) => number) | undefined;
}

export interface Packing<T> extends KafkaMapping<T> {
  readonly compression: Compression;
  readonly maxBatchBytes: number;
}

/** A record batch, and the Kafka partition that it is for. */
export type Parcel = [partition: number, batch: Buffer];

/** What the driver learns of a parcel: its bytes if the task's output is small, and its checksum in any case. */
export interface Label {
  readonly partition: number;
  readonly crc: number;
  readonly batch: Buffer | undefined;
}

/** Up to this much of a task's output goes through the driver, which saves a shuffle and a stage. */
const INLINE_BYTES = 2 ** 18;
/** Records with no key move to the next partition after this many. */
const STICKY_RECORDS = 256;
const NO_HEADERS: [] = [];

function fieldOf(value: unknown): Field {
  if (value === null || value === undefined) return null;
  if (typeof value === 'string' || value instanceof Uint8Array) return value;
  if (value instanceof Promise) throw unwritable('a promise. Await it before the sink, with mapAsync');
  return typeof value === 'bigint' ? String(value) : jsonLine(value);
}

function headersOf(headers: Headers | undefined): [string, Field][] {
  if (!headers) return NO_HEADERS;
  const pairs = Symbol.iterator in headers ? [...headers] : Object.entries(headers);
  return pairs.map(([name, value]) => [String(name), fieldOf(value)]);
}

const unwritable = (what: string): MillraceError => new MillraceError('BAD_RECORD', `kafkaSink was given ${what}.`);

interface Dealing {
  readonly partitions: number;
  readonly timeMs: number;
  /** Says where records with no key go first. */
  readonly turn: number;
}

/** Gives each parcel as it fills, so it holds one unfinished record batch for each Kafka partition and no more. */
export async function pack<T>(packing: Packing<T>, dealing: Dealing, records: Iterable<T>): Promise<Iterable<Parcel>> {
  return fillParcels(packing, dealing, records, await loadCompressor(packing.compression));
}

function* fillParcels<T>(
  packing: Packing<T>,
  { partitions, timeMs, turn }: Dealing,
  records: Iterable<T>,
  compress: Transform,
): Generator<Parcel> {
  const codec = COMPRESSIONS.indexOf(packing.compression);
  const builders: BatchBuilder[] = [];
  let keyless = turn * STICKY_RECORDS;
  for (const record of records) {
    const field = fieldOf(packing.key?.(record));
    const key = field === null ? null : Buffer.from(field);
    let partition: number;
    if (packing.partition) partition = packing.partition(record, partitions);
    else partition = key ? partitionOfKey(key, partitions) : Math.floor(keyless++ / STICKY_RECORDS) % partitions;
    if (!Number.isInteger(partition) || partition < 0 || partition >= partitions)
      throw unwritable(`the partition ${partition}, and the topic has 0 to ${partitions - 1}`);
    const timestamp = packing.timestamp ? Math.floor(Number(packing.timestamp(record))) : timeMs;
    if (!(timestamp >= 0 && timestamp < 2 ** 52)) throw unwritable(`the timestamp ${timestamp}`);
    const value = fieldOf(packing.value ? packing.value(record) : record);
    const message = { key, value, timestamp, headers: headersOf(packing.headers?.(record)) };
    const builder = builders[partition] ?? new BatchBuilder(packing.maxBatchBytes);
    builders[partition] = builder;
    while (!builder.tryAdd(message)) yield [partition, builder.finish(codec, compress)];
  }
  for (const [partition, builder] of builders.entries())
    if (builder) yield [partition, builder.finish(codec, compress)];
}

export function labelParcels(parcels: Iterable<Parcel>): Label[] {
  const labels: Label[] = [];
  let bytes = 0;
  for (const [partition, batch] of parcels) {
    bytes += batch.length;
    labels.push({ partition, crc: crc32c(batch), batch: bytes <= INLINE_BYTES ? batch : undefined });
  }
  return bytes <= INLINE_BYTES ? labels : labels.map((label) => ({ ...label, batch: undefined }));
}

export interface Delivery {
  readonly topic: string;
  readonly producer: ProducerId;
  /** By partition, the next sequence number. Sending moves it on. */
  readonly sequences: number[];
}

/** The most that one request carries, apart from one larger batch. */
const REQUEST_BYTES = 2 ** 23;
/** How much of its parcels a task gathers before it sends them. */
const GATHERED_BYTES = 2 * REQUEST_BYTES;

/** Sends each partition's parcels in order. Nothing is sent twice: after any failure the transaction is given up. */
export async function sendParcels(cluster: Cluster, delivery: Delivery, parcels: readonly Parcel[]): Promise<void> {
  const { topic, producer, sequences } = delivery;
  let queues = [...groupBy(parcels, ([partition]) => partition).values()];
  for (; queues.length > 0; queues = queues.filter((queue) => queue.length > 0)) {
    let room = REQUEST_BYTES;
    const round = queues.flatMap((queue) =>
      queue.splice(0, room > 0 ? 1 : 0).map(([partition, batch]) => {
        const sequence = sequences[partition] ?? 0;
        sequences[partition] = sequence + recordCount(batch);
        room -= batch.length;
        return { topic, partition, bytes: sealed(batch, producer, sequence) };
      }),
    );
    const { requestTimeoutMs } = cluster.settings;
    await cluster.toLeaders(round, (share) => produce(producer.transactionalId, share, requestTimeoutMs));
  }
}

/**
 * Sends all the parcels of some partitions from a task. `crcs` lists, by partition, what the driver expects. So every
 * attempt at the task gives a sequence number to the same bytes, and the broker appends them at most once.
 */
export async function sendFromTask(
  settings: ClusterSettings,
  delivery: Delivery,
  crcs: ReadonlyMap<number, readonly number[]>,
  given: Iterable<Parcel>,
): Promise<number[]> {
  const own = { ...delivery, sequences: [...delivery.sequences] };
  const counts = new Map<number, number>();
  for (const parcels of checkedRuns(given, crcs, counts)) {
    const cluster = sharedCluster(settings);
    await cluster.retrying(() => cluster.describe([delivery.topic]));
    await sendParcels(cluster, own, parcels);
  }
  return [...counts.keys()];
}

/** The parcels in runs of bounded size, each compared with `crcs` before it is given. It counts them by partition. */
export function* checkedRuns(
  parcels: Iterable<Parcel>,
  crcs: ReadonlyMap<number, readonly number[]>,
  counts: Map<number, number>,
): Generator<Parcel[]> {
  let run: Parcel[] = [];
  let bytes = 0;
  for (const [partition, batch] of parcels) {
    const count = counts.get(partition) ?? 0;
    if (crc32c(batch) !== crcs.get(partition)?.[count]) throw changedOutput();
    counts.set(partition, count + 1);
    run.push([partition, batch]);
    bytes += batch.length;
    if (bytes < GATHERED_BYTES) continue;
    yield run;
    [run, bytes] = [[], 0];
  }
  for (const [partition, count] of counts) if (count !== crcs.get(partition)?.length) throw changedOutput();
  if (run.length > 0) yield run;
}

export const changedOutput = (): MillraceError =>
  new MillraceError('KAFKA_OUTPUT_CHANGED', "kafkaSink's records were lost, and differed when computed again.");
