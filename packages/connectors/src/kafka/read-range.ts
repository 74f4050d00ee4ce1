import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Chunk } from '@millrace/dataflow';
import type { TaskContext } from '@millrace/streaming';
import { expired, replaced, reportLoss, truncated } from './data-loss.js';
import { type Cluster, type ClusterSettings, describeSurely, sharedCluster } from './protocol/cluster.js';
import { reasonOf, retriable } from './protocol/errors.js';
import { fetch, nameOf } from './protocol/log-requests.js';
import type { Range } from './ranges.js';
import { AT, ATTRIBUTE, type Sifted, siftBatches } from './records/batch-format.js';
import { loadDecompressor, type Transform } from './records/codecs.js';
import { type Decoding, type KafkaRecord, RecordDecoder } from './records/decode.js';

export interface ReadSettings extends Decoding {
  readonly cluster: ClusterSettings;
  readonly failOnDataLoss: boolean;
}

/** A broker always sends at least one whole record batch, however large. */
const FETCH_BYTES = { least: 2 ** 16, first: 2 ** 20, most: 2 ** 21 };
/** Small enough for a chunk's records to die young. */
const CHUNK_BYTES = 2 ** 16;
const SIGNS_OF_LOSS = [
  'OFFSET_OUT_OF_RANGE',
  'UNKNOWN_TOPIC_ID',
  'INCONSISTENT_TOPIC_ID',
  'UNKNOWN_TOPIC_OR_PARTITION',
];

const decompressors: Transform[] = [];

/** Fresh memory for each fetch would set off a full collection several times a second. */
const spare: Buffer[] = [];
const SPARE_BYTES = FETCH_BYTES.most + FETCH_BYTES.least;
const MAX_SPARE_BUFFERS = 2;

/** `buffer` holds the batches. Whoever is done with them may make it a spare. */
type Step = Sifted & { readonly buffer?: Buffer | undefined };

/** Fetches one range, a step at a time. */
class RangeFetcher {
  readonly #cluster: Cluster;
  readonly #range: Range;
  readonly #failOnDataLoss: boolean;
  #maxBytes = FETCH_BYTES.first;

  constructor(settings: ReadSettings, range: Range) {
    this.#cluster = sharedCluster(settings.cluster);
    this.#range = range;
    this.#failOnDataLoss = settings.failOnDataLoss;
  }

  /** Always gets past `offset`. The result may be left unawaited. */
  step(offset: number, signal: AbortSignal): Promise<Step> {
    const step = this.#cluster.retrying(() => this.#fetch(offset), signal);
    step.catch(() => {});
    return step;
  }

  async #fetch(offset: number): Promise<Step> {
    const range = this.#range;
    let buffer: Buffer | undefined;
    const allocate = (length: number): Buffer => {
      if (length < FETCH_BYTES.least || length > SPARE_BYTES) return Buffer.allocUnsafe(length);
      buffer = spare.pop() ?? Buffer.allocUnsafeSlow(SPARE_BYTES);
      return buffer.subarray(0, length);
    };
    try {
      const fetched = await this.#cluster.send(await this.#cluster.leaderOf(range), {
        ...fetch(range, offset, this.#maxBytes),
        allocate,
      });
      const sifted = siftBatches(fetched, offset, range.to, nameOf(range));
      if (sifted.next > offset) {
        // A fetch has no end offset, so ask for little more than the rest seems to need.
        const rest = Math.ceil((1.1 * fetched.batches.length * (range.to - sifted.next)) / (sifted.next - offset));
        this.#maxBytes = Math.min(FETCH_BYTES.most, FETCH_BYTES.least + Math.max(0, rest));
        return { ...sifted, buffer };
      }
    } catch (error) {
      if (!SIGNS_OF_LOSS.includes(reasonOf(error) ?? '')) throw error;
    }
    return { batches: [], next: await this.#pastLoss(offset) };
  }

  /** Finds out why there was nothing at `offset`. A new leader may lag for a moment, and that is no loss. */
  async #pastLoss(offset: number): Promise<number> {
    const range = this.#range;
    const skipTo = (next: number, what: string): number => {
      reportLoss(what, this.#failOnDataLoss);
      return next;
    };
    const [topic] = await describeSurely(this.#cluster, [range.topic]);
    if (!topic || (range.topicId && topic.id && topic.id !== range.topicId))
      return skipTo(range.to, replaced(range.topic, topic !== undefined));
    const start = (await this.#cluster.offsets([range], 'start'))(range);
    if (start > offset) return skipTo(start, expired(nameOf(range), offset, Math.min(start, range.to)));
    const end = (await this.#cluster.offsets([range], 'end'))(range);
    if (end <= offset) return skipTo(range.to, truncated(nameOf(range), range.to, end));
    throw retriable(`Kafka gave nothing at offset ${offset} of ${nameOf(range)}, which ends at ${end}.`);
  }
}

/** Runs in a task. The broker works on the next fetch while the task computes on this one. */
export async function* readRange(
  settings: ReadSettings,
  range: Range,
  { signal }: TaskContext,
): AsyncGenerator<Chunk<KafkaRecord<unknown, unknown>>> {
  const fetcher = new RangeFetcher(settings, range);
  const decoder = new RecordDecoder(range, settings);
  let from = range.from;
  for (let ahead: Promise<Step> | undefined = fetcher.step(from, signal); ahead; ) {
    const { batches, next, buffer }: Step = await ahead;
    ahead = next < range.to ? fetcher.step(next, signal) : undefined;
    if (ahead) await nextTurn();
    for (const batch of batches) {
      const codec = batch.readInt16BE(AT.attributes) & ATTRIBUTE.codec;
      decompressors[codec] ??= await loadDecompressor(codec);
      decoder.add(batch, from, decompressors[codec]);
      if (decoder.pendingBytes >= CHUNK_BYTES) yield decoder.take();
    }
    if (buffer && spare.length < MAX_SPARE_BUFFERS) spare.push(buffer);
    from = next;
  }
  if (decoder.pendingBytes > 0) yield decoder.take();
}
