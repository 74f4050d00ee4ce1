import { MillraceError } from '@millrace/common';
import { badOption } from './client-options.js';
import type { Cluster } from './protocol/cluster.js';
import { nameOf, type TopicInfo, type TopicPartition } from './protocol/log-requests.js';

/** Offsets go by topic, then by partition. A partition that is left out starts at its earliest record. */
export type StartingOffsets =
  | 'earliest'
  | 'latest'
  | { readonly timestamp: number | Date }
  | Readonly<Record<string, Readonly<Record<number, number>>>>;

export type Start = 'earliest' | 'latest' | number | (TopicPartition & { readonly offset: number })[];

/** How far a topic has been planned. Stored. */
export interface TopicPosition {
  readonly name: string;
  readonly id: string;
  /** By partition, the next offset to read. */
  readonly to: readonly number[];
}

export const partitionsOf = ({ name, leaders }: TopicInfo): TopicPartition[] =>
  Array.from(leaders, (_, partition) => ({ topic: name, partition }));

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

export function parseStart(given: StartingOffsets): Start {
  if (given === 'earliest' || given === 'latest') return given;
  const wrong = badOption(
    "kafkaSource: startingOffsets must be 'earliest', 'latest', { timestamp } or offsets such as { clicks: { 0: 120 } }.",
  );
  const isPlain = (value: unknown): value is object =>
    Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';
  if (!isPlain(given)) throw wrong;
  if ('timestamp' in given && !isPlain(given.timestamp)) {
    const time: unknown = Object(given.timestamp).valueOf();
    if (!isCount(time) || Object.keys(given).length > 1) throw wrong;
    return time;
  }
  return Object.entries(given).flatMap(([topic, offsets]) => {
    if (!isPlain(offsets)) throw wrong;
    return Object.entries(offsets).map(([partition, offset]) => {
      if (!/^\d+$/.test(partition) || !isCount(offset)) throw wrong;
      return { topic, partition: Number(partition), offset };
    });
  });
}

/** Turns the user's choice into offsets, as the topics are now. */
export async function resolveStart(cluster: Cluster, topics: TopicInfo[], start: Start): Promise<TopicPosition[]> {
  const offsetOf = await locate(cluster, topics.flatMap(partitionsOf), start);
  return topics.map((topic) => ({ name: topic.name, id: topic.id, to: partitionsOf(topic).map(offsetOf) }));
}

async function locate(
  cluster: Cluster,
  partitions: TopicPartition[],
  start: Start,
): Promise<(where: TopicPartition) => number> {
  if (start === 'earliest' || start === 'latest')
    return cluster.offsets(partitions, start === 'earliest' ? 'start' : 'stable');
  if (typeof start === 'number') {
    // In this order, a record that arrives between the two questions is not passed over.
    const stable = await cluster.offsets(partitions, 'stable');
    const found = await cluster.offsets(partitions, start);
    return (where) => (found(where) < 0 ? stable(where) : found(where));
  }
  const [first, end] = [await cluster.offsets(partitions, 'start'), await cluster.offsets(partitions, 'end')];
  const known = new Set(partitions.map(nameOf));
  for (const given of start) {
    const name = nameOf(given);
    if (known.has(name) && given.offset >= first(given) && given.offset <= end(given)) continue;
    const fact = known.has(name) ? `runs from ${first(given)} to ${end(given)}` : 'is not among the partitions read';
    throw new MillraceError('KAFKA_BAD_OFFSET', `startingOffsets asks for ${given.offset} in ${name}, which ${fact}.`);
  }
  const offsets = new Map(start.map((given) => [nameOf(given), given.offset]));
  return (where) => offsets.get(nameOf(where)) ?? first(where);
}
