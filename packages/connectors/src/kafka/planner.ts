import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger, required } from '@millrace/common';
import type { Advance, SourceContext, SourcePlanner } from '@millrace/streaming';
import { expired, replaced, reportLoss, truncated } from './data-loss.js';
import { GroupMirror } from './group-mirror.js';
import { Cluster, type ClusterSettings, describeSurely, missingTopic } from './protocol/cluster.js';
import { retriable } from './protocol/errors.js';
import { groupBy, nameOf, type TopicInfo } from './protocol/log-requests.js';
import { cutRanges, type Range, shareByLag, sum } from './ranges.js';
import { partitionsOf, resolveStart, type Start, type TopicPosition } from './starting-offsets.js';

const log = createLogger('kafkaSource');

export interface PlanSettings {
  readonly cluster: ClusterSettings;
  readonly topics: readonly string[] | RegExp;
  readonly start: Start;
  readonly failOnDataLoss: boolean;
  readonly maxRecordsPerBatch: number;
  readonly maxRatePerPartition: number;
  readonly minTasks: number | undefined;
  readonly groupId: string | false | undefined;
}

/** A batch's end. It holds the starts too, which differ from the last batch's ends after a new partition or a loss. */
export type KafkaOffset = readonly (TopicPosition & { readonly from: readonly number[] })[];

/** The ledger's one entry: where the first batch starts. */
const START = 'start';
/** Listing every topic is heavy on a large cluster. */
const DISCOVERY_MS = 5000;
/** The most time that a rate limit saves up. */
const MAX_SAVED_MS = 60_000;
/** Between looks at a rate limit that holds the rest of a backlog back. */
const ALLOWANCE_POLL_MS = 20;

export class KafkaPlanner implements SourcePlanner<KafkaOffset, Range> {
  readonly #context: SourceContext<readonly TopicPosition[]>;
  readonly #settings: PlanSettings;
  readonly #cluster: Cluster;
  readonly #mirror: GroupMirror | undefined;
  #matches = { names: [] as string[], atMs: Number.NEGATIVE_INFINITY };
  #turn = 0;
  /** The rate limit's allowance has been used up to this time. */
  #spentUntilMs = performance.now() - 1000;
  /** With `availableNow`, where each partition ended at the start. */
  #ends: ReadonlyMap<string, number> | undefined;
  #isClosed = false;
  #lag: number | undefined;

  constructor(context: SourceContext<readonly TopicPosition[]>, settings: PlanSettings) {
    this.#context = context;
    this.#settings = settings;
    this.#cluster = new Cluster(settings.cluster);
    const group = settings.groupId ?? (context.hasCheckpoint && `millrace-${context.queryId}-${context.name}`);
    this.#mirror = group === false ? undefined : new GroupMirror(settings.cluster, group);
  }

  /** At the very first start it stores where to begin, so that a crash cannot move `latest` or a timestamp. */
  async open(): Promise<void> {
    const { ledger } = this.#context;
    const { topics: wanted, start } = this.#settings;
    await this.#cluster.retrying(async () => {
      const topics = await describeSurely(this.#cluster, await this.#wantedNames());
      if (wanted instanceof RegExp && topics.length === 0) log.warn(`No Kafka topic matches ${wanted} yet.`);
      if (this.#context.availableNow) this.#ends = await this.#endsOf(topics);
      if (ledger.has(START)) return;
      const missing = wanted instanceof RegExp ? undefined : wanted.find((name) => !has(topics, name));
      if (missing) throw missingTopic(missing);
      ledger.set(START, await resolveStart(this.#cluster, topics, start));
    });
    await ledger.flush();
  }

  async advance(last: KafkaOffset | undefined, maxRecords: number): Promise<Advance<KafkaOffset> | undefined> {
    const positions = last ?? required(this.#context.ledger.get(START), 'the starting offsets');
    const available = await this.#cluster.retrying(() => this.#available(positions));
    let allowance = this.#allowance();
    // Offering nothing would end the query.
    const mustOffer = this.#ends !== undefined && available.some(({ from, to }) => to > from);
    for (; mustOffer && allowance === 0 && !this.#isClosed; allowance = this.#allowance())
      await sleep(ALLOWANCE_POLL_MS);
    const shares = shareByLag(
      available.map(({ from, to }) => Math.min(to - from, allowance)),
      Math.min(maxRecords, this.#settings.maxRecordsPerBatch),
      this.#turn++,
    );
    this.#lag = sum(available.map(({ from, to }) => to - from)) - sum(shares);
    const ranges = available.map((range, at) => ({ ...range, to: range.from + (shares[at] ?? 0) }));
    const offset = [...groupBy(ranges, ({ topic }) => topic)].map(([name, parts]) => ({
      name,
      id: parts[0]?.topicId ?? '',
      from: parts.map(({ from }) => from),
      to: parts.map(({ to }) => to),
    }));
    // A position that moved with no records, such as past a loss, is stored too.
    return summary(offset) === summary(positions) ? undefined : { offset, records: sum(shares) };
  }

  async splits(_: KafkaOffset | undefined, end: KafkaOffset): Promise<Range[]> {
    const ranges = end.flatMap(({ name, id, from, to }) =>
      to.map((last, partition) => ({ topic: name, topicId: id, partition, from: from[partition] ?? last, to: last })),
    );
    return cutRanges(ranges, this.#settings.minTasks ?? this.#context.parallelism);
  }

  lag(): number | undefined {
    return this.#lag;
  }

  committed(end: KafkaOffset): void {
    this.#mirror?.show(end);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#cluster.close();
    await this.#mirror?.close();
  }

  async #endsOf(topics: readonly TopicInfo[]): Promise<Map<string, number>> {
    const partitions = topics.flatMap((topic) => partitionsOf(topic).map((where) => ({ ...where, topicId: topic.id })));
    const stable = await this.#cluster.offsets(partitions, 'stable');
    return new Map(partitions.map((where) => [endKey(where), stable(where)]));
  }

  /** The records that each partition may give now. Fractions are saved for the next batch. */
  #allowance(): number {
    const perMs = this.#settings.maxRatePerPartition / 1000;
    if (!Number.isFinite(perMs)) return perMs;
    const nowMs = performance.now();
    const sinceMs = Math.max(this.#spentUntilMs, nowMs - Math.max(MAX_SAVED_MS, 2 / perMs));
    const records = Math.floor((nowMs - sinceMs) * perMs);
    this.#spentUntilMs = sinceMs + records / perMs;
    return records;
  }

  async #wantedNames(): Promise<readonly string[]> {
    const { topics } = this.#settings;
    if (!(topics instanceof RegExp)) return topics;
    if (performance.now() - this.#matches.atMs >= DISCOVERY_MS) {
      const all = await this.#cluster.describe(null);
      const names = all.filter(({ name, internal }) => !internal && topics.test(name)).map(({ name }) => name);
      this.#matches = { names, atMs: performance.now() };
    }
    return this.#matches.names;
  }

  /** The topics to read now. One that has a position is asked for by name, so that a stale listing cannot drop it. */
  async #describe(positions: readonly TopicPosition[]): Promise<TopicInfo[]> {
    const { topics: wanted, failOnDataLoss } = this.#settings;
    const isWanted = (name: string) => (wanted instanceof RegExp ? wanted.test(name) : wanted.includes(name));
    const known = positions.map(({ name }) => name).filter(isWanted);
    const names = [...new Set([...known, ...(await this.#wantedNames())])];
    let topics = await this.#cluster.describe(names);
    if (known.some((name) => !has(topics, name))) topics = await describeSurely(this.#cluster, names);
    for (const name of names.filter((name) => !has(topics, name))) {
      if (known.includes(name)) reportLoss(replaced(name, false), failOnDataLoss);
      else if (failOnDataLoss && !(wanted instanceof RegExp)) throw missingTopic(name);
    }
    return topics.sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  /** Every partition's committed data that follows `positions`. */
  async #available(positions: readonly TopicPosition[]): Promise<Range[]> {
    const lose = (what: string): void => reportLoss(what, this.#settings.failOnDataLoss);
    const byName = new Map(positions.map((position) => [position.name, position]));
    const partitions = (await this.#describe(positions)).flatMap((topic) => {
      let known = byName.get(topic.name);
      if (known?.id && topic.id && known.id !== topic.id) {
        lose(replaced(topic.name, true));
        known = undefined;
      }
      // Partitions are never removed, so a broker that knows fewer is behind.
      if (known && known.to.length > topic.leaders.length)
        throw retriable(
          `Kafka lists only ${topic.leaders.length} of the ${known.to.length} partitions of '${topic.name}'.`,
        );
      // All of an added partition is new input. A new topic is read from whatever it still holds.
      const positionOf = (partition: number) => known && (known.to[partition] ?? 0);
      return partitionsOf(topic).map((where) => ({ ...where, topicId: topic.id, at: positionOf(where.partition) }));
    });
    const [start, stable] = await Promise.all([
      this.#cluster.offsets(partitions, 'start'),
      this.#cluster.offsets(partitions, 'stable'),
    ]);
    // A position inside an open transaction is past the stable offset, and nothing is wrong.
    const ahead = partitions.filter((where) => (where.at ?? 0) > stable(where));
    const end = await this.#cluster.offsets(ahead, 'end');
    return partitions.map(({ at, ...where }) => {
      let from = at ?? start(where);
      if (from < start(where)) {
        lose(expired(nameOf(where), from, start(where)));
        from = start(where);
      } else if (at !== undefined && at > stable(where) && at > end(where)) {
        lose(truncated(nameOf(where), at, end(where)));
        from = end(where);
      }
      const limit = this.#ends ? (this.#ends.get(endKey(where)) ?? 0) : Number.POSITIVE_INFINITY;
      return { ...where, from, to: Math.max(from, Math.min(limit, stable(where))) };
    });
  }
}

const endKey = ({ topic, topicId, partition }: Pick<Range, 'topic' | 'topicId' | 'partition'>): string =>
  `${topic} ${topicId} ${partition}`;

const has = (topics: readonly TopicInfo[], wanted: string): boolean => topics.some(({ name }) => name === wanted);

const summary = (positions: readonly TopicPosition[]): string =>
  String(positions.map(({ name, id, to }) => `${name} ${id} ${to}`).sort());
