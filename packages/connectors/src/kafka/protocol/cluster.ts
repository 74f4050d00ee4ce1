import { setTimeout as sleep } from 'node:timers/promises';
import { createLogger, errorMessage, formatDuration, MillraceError, required, warnOfOutage } from '@millrace/common';
import { Connection, type ConnectionSettings, showAddress } from './connection.js';
import { type CoordinatorKind, findCoordinator } from './coordinator-requests.js';
import { check, codeOf, isRetriable, retriable } from './errors.js';
import {
  type Address,
  groupBy,
  type Landmark,
  listOffsets,
  metadata,
  nameOf,
  type TopicInfo,
  type TopicPartition,
} from './log-requests.js';
import type { Request } from './wire.js';

const log = createLogger('kafka');

/** Plain data, so that it can travel to tasks. It holds secrets: never log or store it. */
export interface ClusterSettings extends ConnectionSettings {
  readonly brokers: readonly Address[];
  readonly retryForMs: number;
}

const MAX_PAUSE_MS = 1000;
/** Shorter troubles are routine, such as the end of the previous transaction. */
const WARN_AFTER_MS = 2000;

/** Routes requests to brokers. Its methods try once; `retrying` repeats them with fresh routes. */
export class Cluster {
  readonly settings: ClusterSettings;
  readonly #connections = new Map<string, Connection>();
  readonly #topics = new Map<string, TopicInfo>();
  readonly #coordinators = new Map<string, Address>();
  /** Whom to ask for routes: the given brokers and the leaders seen since. The first is the one that answered last. */
  readonly #contacts: Address[];
  readonly #closed = new AbortController();

  constructor(settings: ClusterSettings) {
    this.settings = settings;
    this.#contacts = [...settings.brokers];
  }

  /** Repeats `work` while it fails in a way that may pass, for at most `retryFor`. */
  async retrying<T>(work: () => Promise<T>, signal?: AbortSignal, mayPass = isRetriable): Promise<T> {
    let failingSinceMs: number | undefined;
    let warned = false;
    for (let pauseMs = 2; ; pauseMs = Math.min(MAX_PAUSE_MS, pauseMs * 2)) {
      try {
        signal?.throwIfAborted();
        return await work();
      } catch (error) {
        if (!mayPass(error) || this.#closed.signal.aborted) throw error;
        failingSinceMs ??= performance.now();
        const failingMs = performance.now() - failingSinceMs;
        const limit = formatDuration(this.settings.retryForMs);
        if (failingMs >= this.settings.retryForMs) {
          throw new MillraceError('KAFKA_UNAVAILABLE', `${errorMessage(error)} It was tried for ${limit}.`, {
            hint: 'Check that the brokers run, and whether their port needs the tls or sasl option.',
          });
        }
        if (failingMs >= WARN_AFTER_MS && !warned)
          warnOfOutage(log, `${errorMessage(error)} Trying again for up to ${limit}.`);
        warned = failingMs >= WARN_AFTER_MS;
        await sleep(pauseMs);
        this.#topics.clear();
        this.#coordinators.clear();
      }
    }
  }

  async send<Answer>(address: Address, request: Request<Answer>): Promise<Answer> {
    this.#closed.signal.throwIfAborted();
    const key = showAddress(address);
    let connection = this.#connections.get(key);
    if (!connection || connection.isClosed) {
      connection = new Connection(address, this.settings);
      this.#connections.set(key, connection);
    }
    return connection.send(request);
  }

  /** Asks afresh. Topics that do not exist are left out, and null asks for all. */
  async describe(names: readonly string[] | null): Promise<TopicInfo[]> {
    const answer = await this.#askAny(metadata(names));
    const topics = answer.filter(({ error }) => error !== codeOf('UNKNOWN_TOPIC_OR_PARTITION'));
    for (const name of names ?? []) this.#topics.delete(name);
    for (const topic of topics) {
      if (names) check(topic.error, `describe the topic '${topic.name}'`);
      if (topic.error === 0) this.#topics.set(topic.name, topic);
    }
    const known = new Set(this.#contacts.map(showAddress));
    for (const leader of new Set(topics.flatMap(({ leaders }) => leaders))) {
      if (leader && !known.has(showAddress(leader))) this.#contacts.push(leader);
    }
    return topics;
  }

  async leaderOf(where: TopicPartition): Promise<Address> {
    const topic = this.#topics.get(where.topic) ?? (await this.describe([where.topic]))[0];
    if (!topic) check(codeOf('UNKNOWN_TOPIC_OR_PARTITION'), `find the topic '${where.topic}'`);
    const leader = topic?.leaders[where.partition];
    if (!leader) throw retriable(`The Kafka partition ${nameOf(where)} has no leader.`);
    return leader;
  }

  /** Sends each leader one request for its share of `items`. It settles only once all have. */
  async toLeaders<T extends TopicPartition, Answer>(
    items: readonly T[],
    request: (share: T[]) => Request<Answer>,
  ): Promise<Answer[]> {
    const leaders = new Map<T, Address>();
    for (const item of items) leaders.set(item, await this.leaderOf(item));
    const leaderOf = (item: T | undefined): Address => required(item && leaders.get(item), 'a leader');
    const shares = [...groupBy(items, (item) => showAddress(leaderOf(item))).values()];
    const answers = shares.map((share) => this.send(leaderOf(share[0]), request(share)));
    await Promise.allSettled(answers);
    return Promise.all(answers);
  }

  async offsets(partitions: readonly TopicPartition[], mark: Landmark): Promise<(where: TopicPartition) => number> {
    const offsets = new Map((await this.toLeaders(partitions, (share) => listOffsets(share, mark))).flat());
    return (where) => required(offsets.get(nameOf(where)), `an offset of ${nameOf(where)}`);
  }

  async toCoordinator<Answer>(kind: CoordinatorKind, key: string, request: Request<Answer>): Promise<Answer> {
    const route = `${kind}/${key}`;
    const address = this.#coordinators.get(route) ?? (await this.#askAny(findCoordinator(kind, key)));
    this.#coordinators.delete(route);
    const answer = await this.send(address, request);
    this.#coordinators.set(route, address);
    return answer;
  }

  close(): void {
    const reason = new MillraceError('QUERY_STOPPED', 'The connection to Kafka has been closed.');
    this.#closed.abort(reason);
    for (const connection of this.#connections.values()) connection.close(reason);
  }

  async #askAny<Answer>(request: Request<Answer>): Promise<Answer> {
    const contact = required(this.#contacts[0], 'a broker');
    try {
      return await this.send(contact, request);
    } catch (error) {
      if (this.#contacts[0] === contact) this.#contacts.push(...this.#contacts.splice(0, 1));
      throw error;
    }
  }
}

const shared = new Map<string, Cluster>();

/** This thread's client for tasks, so that connections live across batches. */
export function sharedCluster(settings: ClusterSettings): Cluster {
  const key = JSON.stringify(settings);
  const cluster = shared.get(key) ?? new Cluster(settings);
  shared.set(key, cluster);
  return cluster;
}

/** Brokers learn of a new topic a moment apart, so one answer does not show that a topic is missing. */
export async function describeSurely(cluster: Cluster, names: readonly string[]): Promise<TopicInfo[]> {
  for (let triesLeft = 5; ; triesLeft--) {
    const topics = await cluster.describe(names);
    if (topics.length === names.length || triesLeft === 1) return topics;
    await sleep(250);
  }
}

export const missingTopic = (name: string): MillraceError =>
  new MillraceError('KAFKA_TOPIC_MISSING', `The Kafka topic '${name}' does not exist.`, {
    hint: 'Check its name, or create it. Millrace creates no topics.',
  });
