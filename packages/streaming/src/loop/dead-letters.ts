import { errorMessage, required } from '@millrace/common';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type { SetAsideRecord } from '@millrace/common/generated/executor';
import {
  type BadRecordLimits,
  type BadRecordLog,
  type Node,
  parallelize,
  RDD,
  type Scope,
  sizeOfSetAside,
  tooManyBadRecords,
} from '@millrace/dataflow';
import { decodeValue } from '@millrace/serde';
import type { Sink, SinkWriter } from '../connector.js';
import { LeftOut } from './left-out.js';
import type { Run } from './pipeline.js';
import { sinkBatch } from './sink-batch.js';

/** No other sink can have this name, since theirs start with a letter or a digit. */
const SINK_NAME = '_dead-letters';

/** A record that failed, and was left out of its batch. */
export interface DeadLetter {
  /** What the operator was given, or what the source read. One that cannot be stored is described as text. */
  readonly record: unknown;
  /** Such as `map`, or the kind of the source that could not parse it. */
  readonly operator: string;
  readonly error: { readonly name: string; readonly message: string };
  /** Such as `file:line`. It is not known after a shuffle, or for a record that was read from a cache. */
  readonly origin: string | undefined;
  readonly batchId: number;
}

async function toLetter(entry: SetAsideRecord, batchId: number): Promise<DeadLetter> {
  const record = await decodeValue(entry.record).catch((error) => `[unreadable on the driver: ${errorMessage(error)}]`);
  const error = { name: entry.errorName, message: entry.errorMessage };
  return { record, operator: entry.operator, error, origin: entry.origin, batchId };
}

/** It leaves the error's message out, which may quote a record that does not belong in a log. */
function summary(count: number, { batchId, operator, error, origin }: DeadLetter): string {
  const first = `${error.name} in ${operator}${origin === undefined ? '' : `, at ${origin}`}`;
  return count === 1
    ? `Batch ${batchId} made a dead letter: ${first}.`
    : `Batch ${batchId} made ${count} dead letters. The first: ${first}.`;
}

/** Gathers the records that a batch's tasks set aside, each once, and writes them as the batch's last output. */
export class DeadLetters implements BadRecordLog {
  readonly limits: BadRecordLimits;
  readonly #run: Run;
  readonly #kind: string;
  readonly #writer: SinkWriter<DeadLetter>;
  /** A later batch may compute a node again, for a window, so what it reported is remembered for as long as it lives. */
  readonly #reported = new WeakMap<Node<unknown>, Set<string>>();
  #entries: (SetAsideRecord & { readonly nodeId: number })[] = [];
  readonly #leftOut = new LeftOut();
  #bytes = 0;
  #refusal: Error | undefined;

  private constructor(run: Run, kind: string, writer: SinkWriter<DeadLetter>) {
    const { config } = run.driver;
    this.limits = {
      records: config.get('streaming.deadLetters.maxRecords'),
      bytes: config.get('streaming.deadLetters.maxSize'),
    };
    this.#run = run;
    this.#kind = kind;
    this.#writer = writer;
  }

  static async open(run: Run, sink: Sink<DeadLetter>): Promise<DeadLetters> {
    return new DeadLetters(run, sink.kind, await sink.open(run.connectorContext(SINK_NAME)));
  }

  add(node: Node<unknown>, entry: SetAsideRecord): void {
    const reported = this.#reported.get(node) ?? new Set<string>();
    const key = `${entry.partition}/${entry.position}`;
    if (this.#refusal || reported.has(key)) return;
    this.#reported.set(node, reported.add(key));
    this.#entries.push({ ...entry, nodeId: node.id });
    this.#bytes += sizeOfSetAside(entry);
    this.#refusal = tooManyBadRecords({ records: this.#entries.length, bytes: this.#bytes }, this.limits, entry);
  }

  check(): void {
    if (this.#refusal) throw this.#refusal;
  }

  /** Resolves to their count. The order does not depend on which task finished first. */
  async write({ id, timeMs }: BatchRecord): Promise<number> {
    this.check();
    const entries = this.#entries.sort(
      (a, b) => a.nodeId - b.nodeId || a.partition - b.partition || a.position - b.position,
    );
    this.#entries = [];
    this.#bytes = 0;
    const letters = await Promise.all(entries.map((entry) => toLetter(entry, id)));
    const { context, driver, scope } = this.#run;
    // A letter that fails in its own sink has nowhere to go, and must fail the batch.
    const strict: Scope = {
      signal: scope.signal,
      ownShuffle: (group) => scope.ownShuffle(group),
      ownCache: (lineage) => scope.ownCache(lineage),
    };
    const rdd = new RDD(context, parallelize(driver, letters, Math.min(1, letters.length), strict));
    await this.#writer.write(sinkBatch(this.#kind, rdd, { id, time: timeMs }));
    this.#leftOut.note(letters.length, () => summary(letters.length, required(letters[0], 'a letter')));
    return letters.length;
  }

  close(): void | Promise<void> {
    return this.#writer.close?.();
  }
}
