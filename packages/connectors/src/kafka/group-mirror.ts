import { createLogger, errorMessage } from '@millrace/common';
import { Cluster, type ClusterSettings } from './protocol/cluster.js';
import { commitOffsets } from './protocol/coordinator-requests.js';
import type { TopicPosition } from './starting-offsets.js';

const log = createLogger('kafkaSource');

/** Offsets that stand still are sent again now and then, since Kafka lets old ones expire. */
const REPEAT_MS = 60_000;
const PATIENCE_MS = 2000;

/** Copies committed offsets to a consumer group, for lag tools. It never holds up or fails the stream. */
export class GroupMirror {
  readonly #cluster: Cluster;
  readonly #group: string;
  #wanted: readonly TopicPosition[] | undefined;
  #sent = { text: '', atMs: 0 };
  #sending: Promise<void> | undefined;
  #failing = false;

  /** It has connections of its own, so that planning never queues behind a commit. */
  constructor(settings: ClusterSettings, group: string) {
    const requestTimeoutMs = Math.min(settings.requestTimeoutMs, 5 * PATIENCE_MS);
    this.#cluster = new Cluster({ ...settings, requestTimeoutMs, retryForMs: PATIENCE_MS });
    this.#group = group;
  }

  show(positions: readonly TopicPosition[]): void {
    if (JSON.stringify(positions) === this.#sent.text && Date.now() - this.#sent.atMs < REPEAT_MS) return;
    this.#wanted = positions;
    this.#sending ??= this.#sendWanted();
  }

  async close(): Promise<void> {
    await this.#sending;
    this.#cluster.close();
  }

  async #sendWanted(): Promise<void> {
    for (let positions = this.#wanted; positions; positions = this.#wanted) {
      this.#wanted = undefined;
      const offsets = positions.flatMap(({ name, to }) =>
        to.map((offset, partition) => ({ topic: name, partition, offset, note: '' })),
      );
      const request = commitOffsets(this.#group, offsets);
      try {
        await this.#cluster.retrying(() => this.#cluster.toCoordinator('group', this.#group, request));
        this.#sent = { text: JSON.stringify(positions), atMs: Date.now() };
        this.#failing = false;
      } catch (error) {
        if (!this.#failing) log.warn(`Lag tools will not see progress for now. ${errorMessage(error)}`);
        this.#failing = true;
      }
    }
    this.#sending = undefined;
  }
}
