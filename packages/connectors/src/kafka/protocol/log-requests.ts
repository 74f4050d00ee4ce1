// The requests that find, read and write partitions. Each knows a recent version, and an old one for other servers.
import { check, retriable } from './errors.js';
import { malformed, type Reader, type Request, type Writer } from './wire.js';

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface TopicInfo {
  readonly name: string;
  /** Tells a topic from an earlier one of its name. Empty if the server has no such ids. */
  readonly id: string;
  readonly error: number;
  readonly internal: boolean;
  /** By partition. */
  readonly leaders: readonly (Address | undefined)[];
}

/** Of one topic. Every number below a partition's own is planned for, whether it is listed or not. */
const MAX_PARTITIONS = 1_000_000;

export const nameOf = ({ topic, partition }: TopicPartition): string => `${topic}-${partition}`;

export function groupBy<T, K>(items: Iterable<T>, keyOf: (item: T) => K): Map<K, T[]> {
  const groups = new Map<K, T[]>();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return groups;
}

/** The nesting that most requests share. `write` adds what follows a partition's number. */
export function writeByTopic<T extends TopicPartition>(out: Writer, items: readonly T[], write: (item: T) => unknown) {
  out.structs([...groupBy(items, ({ topic }) => topic)], ([topic, parts]) =>
    out.string(topic).structs(parts, (part) => {
      out.int32(part.partition);
      write(part);
    }),
  );
}

export function readByTopic<T>(answer: Reader, read: (where: TopicPartition) => T): T[] {
  const readTopic = (topic: string) => answer.structs(() => read({ topic, partition: answer.int32() }));
  return answer.structs(() => readTopic(answer.string())).flat();
}

/** Null asks for all topics. It never creates one. */
export const metadata = (topics: readonly string[] | null): Request<TopicInfo[]> => ({
  name: 'Metadata',
  key: 3,
  versions: [10, 4],
  flexibleFrom: 9,
  write(out, version) {
    out.structs(topics, (name) => (version >= 10 ? out.uuid('') : out).string(name)).int8(0);
    if (version >= 10) out.int8(0).int8(0);
  },
  read(answer, version) {
    const recent = version >= 10;
    const brokers = new Map(
      answer.skip(4).structs((): [number, Address] => {
        const [id, host, port] = [answer.int32(), answer.string(), answer.port(), answer.string()];
        return [id, { host, port }];
      }),
    );
    answer.string();
    return answer.skip(4).structs(() => {
      const [error, name, id] = [answer.int16(), answer.string(), recent ? answer.uuid() : ''];
      const internal = answer.int8() !== 0;
      const leaders: (Address | undefined)[] = [];
      answer.structs(() => {
        const partition = answer.skip(2).int32();
        if (partition < 0 || partition >= MAX_PARTITIONS) throw malformed(`lists a partition ${partition}`);
        leaders[partition] = brokers.get(answer.int32());
        answer.skip(recent ? 4 : 0);
        for (let lists = recent ? 3 : 2; lists > 0; lists--) answer.array(answer.int32);
      });
      answer.skip(recent ? 4 : 0);
      return { name, id, error, internal, leaders };
    });
  },
});

/** `stable` is the end of the committed data, and `end` that of all replicated data. A number is a timestamp. */
export type Landmark = 'start' | 'stable' | 'end' | number;

/** Resolves to pairs of `nameOf` and offset. The offset is -1 where no record is as late as a timestamp. */
export const listOffsets = (partitions: readonly TopicPartition[], mark: Landmark): Request<[string, number][]> => ({
  name: 'ListOffsets',
  key: 2,
  versions: [5, 2],
  write(out, version) {
    out.int32(-1).int8(mark === 'end' ? 0 : 1);
    const time = typeof mark === 'number' ? mark : mark === 'start' ? -2 : -1;
    writeByTopic(out, partitions, () => (version >= 4 ? out.int32(-1) : out).int64(time));
  },
  read: (answer, version) =>
    readByTopic(answer.skip(4), (where): [string, number] => {
      check(answer.int16(), `list the offsets of ${nameOf(where)}`);
      const offset = answer.skip(8).int64();
      answer.skip(version >= 4 ? 4 : 0);
      return [nameOf(where), offset];
    }),
});

export interface Fetched {
  /** The transactions that overlap `batches` and were aborted. */
  readonly aborted: readonly { readonly producerId: bigint; readonly firstOffset: number }[];
  /** Whole record batches, and perhaps the start of one more. */
  readonly batches: Buffer;
}

const FETCH_WAIT_MS = 500;

/** Reads committed data. With a `topicId`, a later topic of the same name is not read in its place. */
export const fetch = (
  from: TopicPartition & { readonly topicId: string },
  offset: number,
  maxBytes: number,
): Request<Fetched> => ({
  name: 'Fetch',
  key: 1,
  versions: from.topicId ? [13, 10, 4] : [10, 4],
  flexibleFrom: 12,
  write(out, version) {
    out.int32(-1).int32(FETCH_WAIT_MS).int32(1).int32(maxBytes).int8(1);
    if (version >= 7) out.int32(0).int32(-1);
    out.structs([from], () =>
      (version >= 13 ? out.uuid(from.topicId) : out.string(from.topic)).structs([from], () => {
        out.int32(from.partition);
        if (version >= 9) out.int32(-1);
        out.int64(offset);
        if (version >= 12) out.int32(-1);
        if (version >= 5) out.int64(-1);
        out.int32(maxBytes);
      }),
    );
    if (version >= 7) out.array([], out.int32);
    if (version >= 11) out.string('');
  },
  read(answer, version) {
    const what = `fetch offset ${offset} of ${nameOf(from)}`;
    answer.skip(4);
    if (version >= 7) {
      check(answer.int16(), what);
      answer.skip(4);
    }
    const [topic] = answer.structs(() => {
      if (version >= 13) answer.uuid();
      else answer.string();
      return answer.structs((): Fetched => {
        check(answer.skip(4).int16(), what);
        answer.skip(version >= 5 ? 24 : 16);
        const aborted = answer.structs(() => ({ producerId: answer.id(), firstOffset: answer.int64() }));
        return { aborted, batches: answer.skip(version >= 11 ? 4 : 0).bytes() };
      });
    });
    // A client that is over its quota gets an empty answer.
    if (!topic?.[0]) throw retriable(`Kafka held back its answer when asked to ${what}.`);
    return topic[0];
  },
});

/** Writes one record batch to each partition, and waits for all replicas that are in sync. */
export const produce = (
  transactionalId: string,
  batches: readonly (TopicPartition & { readonly bytes: Uint8Array })[],
  timeoutMs: number,
): Request<unknown> => ({
  name: 'Produce',
  key: 0,
  versions: [7, 3],
  write(out) {
    out.string(transactionalId).int16(-1).int32(timeoutMs);
    writeByTopic(out, batches, ({ bytes }) => out.bytes(bytes));
  },
  read: (answer, version) =>
    readByTopic(answer, (where) => {
      check(answer.int16(), `write to ${nameOf(where)}`);
      answer.skip(version >= 5 ? 24 : 16);
    }),
});
