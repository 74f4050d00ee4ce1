import { setTimeout as sleep } from 'node:timers/promises';
import { MillraceError } from '@millrace/common';
import { Lineage } from '@millrace/dataflow';
import { padded } from '@millrace/storage';
import { Sweeper } from '../checkpoint/sweeper.js';
import type { Advance } from '../connector.js';
import type { Input, InputOptions, OpenInput, Run } from '../loop/pipeline.js';
import { BlockLog, recordsIn } from './block-log.js';
import type { Assignment, LoggedBlock, OfferedBlock } from './messages.js';
import { receivedNode, type Whereabouts } from './read-blocks.js';
import type { Receiver } from './receiver.js';
import { type ReceiverOwner, ReceiverProcess } from './receiver-process.js';
import type { ReceiverWatch } from './receiver-watch.js';
import { Replicas } from './replicas.js';

const MAX_BLOCK_INTERVAL_MS = 200;
/** For a query that takes blocks whenever they come. */
const EAGER_BLOCK_INTERVAL_MS = 5;
const BLOCKS_PER_BATCH = 5;
/** How long `onStop` may take when the stream is not draining. */
const STOP_GRACE_MS = 1000;

export interface ReceiverSettings {
  readonly onEvent: ReceiverOwner['onEvent'];
}

/**
 * The driver's side of one receiver. A block is acknowledged once it is on enough executors or in the write-ahead
 * log, and its entry is in the commit log. Each batch takes all such blocks, and allows the receiver a batch's worth
 * more, so the backlog is never larger than that.
 */
class ReceiverInput<T> implements Input<T, number>, ReceiverOwner {
  readonly onEvent: ReceiverOwner['onEvent'];
  readonly #watch: ReceiverWatch;
  readonly #run: Run;
  readonly #name: string;
  readonly #paceMs: number;
  readonly #blocks: BlockLog;
  readonly #replicas: Replicas;
  readonly #process: ReceiverProcess;
  readonly #wal: { readonly location: string; readonly sweeper: Sweeper; readonly enabled: boolean } | undefined;
  /** The block groups of this run's threads, the current one last. */
  #groups: string[] = [];
  #threads = 0;
  #offer: OfferedBlock | undefined;
  /** Counted over the whole run: records taken in, that count when the current thread began, and the limit on it. */
  #admitted = 0;
  #admittedBefore = 0;
  #limit = 0;
  /** Blocks before this offset are known to be in committed batches. */
  #committed = 0;
  #allowedAtMs = Number.NEGATIVE_INFINITY;
  /** Resolves when every admitted block is durably logged, or the query has failed. */
  #logged: Promise<void> = Promise.resolve();
  readonly #reportedLost = new WeakSet<LoggedBlock>();

  constructor(
    run: Run,
    receiver: Receiver<T>,
    blocks: BlockLog,
    options: InputOptions<number>,
    settings: ReceiverSettings,
  ) {
    const { driver, checkpoint } = run;
    const enabled = driver.config.get('streaming.receiver.writeAheadLog.enable');
    const folder = checkpoint.store?.child(`wal/${options.name}`);
    if (enabled && !folder) {
      throw new MillraceError('NO_CHECKPOINT', 'The write-ahead log needs a checkpoint directory.', {
        hint: 'Call checkpoint(dir) on the streaming context, or make it with getOrCreate.',
      });
    }
    this.#run = run;
    this.#name = options.name;
    this.#paceMs = options.paceMs;
    this.#watch = run.monitor.watchReceiver(options.name, driver.config.get('streaming.receiverRestartDelay'));
    this.onEvent = (event, info) => {
      this.#watch.onEvent(event, info);
      settings.onEvent(event, info);
    };
    this.#blocks = blocks;
    this.#wal = folder && { location: folder.location, sweeper: new Sweeper(folder), enabled };
    this.#process = new ReceiverProcess(driver, options.name, receiver, this);
    this.#replicas = new Replicas(driver.roster, {
      wanted: enabled ? 1 : receiver.storageLevel.replicas,
      patienceMs: driver.config.get('executor.heartbeatTimeout'),
      onChange: () => this.#admitIfSafe(),
    });
    driver.roster.needs.add(this.#needs);
    this.#allow(options.maxRecords);
  }

  /** Blocks before `committed` are in committed batches. */
  async start(committed: number): Promise<void> {
    const lost = this.#blocks.remove(({ place }, number) => number >= committed && !place);
    this.#reportLost(lost, 'when the driver restarted');
    try {
      await this.#process.start();
    } catch (error) {
      await this.close();
      throw error;
    }
  }

  async advance(start = 0, maxRecords: number): Promise<Advance<number> | undefined> {
    this.#committed = start;
    const { end } = this.#blocks;
    this.#allow(maxRecords);
    return end === start ? undefined : { offset: end, records: recordsIn(this.#blocks.between(start, end)) };
  }

  read(start: number | undefined, end: number): Lineage<T> {
    const { driver, scope, parallelism } = this.#run;
    const blocks = this.#blocks.between(start ?? 0, end);
    // A block whose last replica goes after its batch has read it is no loss, so a loss is told only when it is felt.
    const where: Whereabouts = {
      location: this.#wal?.location,
      holdersOf: (id) => this.#replicas.holdersOf(id),
      onLeftOut: (lost) => this.#reportLost(lost, 'with the executors that held them'),
    };
    return new Lineage(driver, async () => receivedNode(this.#name, blocks, parallelism, where), scope);
  }

  release(end: number): void {
    const released = this.#blocks.remove((_, number) => number < end);
    this.#replicas.release(released.map(({ id }) => id));
    const lastFile = released.findLast(({ place }) => place)?.place?.file;
    if (lastFile !== undefined) this.#wal?.sweeper.removeBefore(lastFile);
    if (this.#groups.length < 2) return;
    // A thread that died may have left replicas of a block that it never offered.
    const held = this.#blocks.between(end, Number.POSITIVE_INFINITY);
    const inUse = (group: string) => group === this.#groups.at(-1) || held.some(({ id }) => id.startsWith(`${group}/`));
    this.#replicas.release(this.#groups.filter((group) => !inUse(group)));
    this.#groups = this.#groups.filter(inUse);
  }

  drain(): Promise<void> {
    return this.#process.stop();
  }

  async close(): Promise<void> {
    const patience = new AbortController();
    const grace = this.#run.driver.ended.aborted ? 0 : STOP_GRACE_MS;
    await Promise.race([this.#process.stop(), sleep(grace, undefined, { signal: patience.signal }).catch(() => {})]);
    patience.abort();
    this.#process.kill();
    this.#run.driver.roster.needs.delete(this.#needs);
    this.#replicas.close();
    this.#replicas.release(this.#groups);
    await this.#wal?.sweeper.finish();
  }

  assign(): Assignment {
    const { driver, checkpoint } = this.#run;
    const group = `received-${checkpoint.epoch}-${driver.nextId()}`;
    const prefix = `${padded(checkpoint.epoch)}-${padded(this.#threads++)}`;
    this.#groups.push(group);
    this.#admittedBefore = this.#admitted;
    return {
      group,
      position: this.#blocks.position,
      blockIntervalMs:
        driver.config.get('streaming.blockInterval') ??
        (this.#hasTicks ? Math.min(MAX_BLOCK_INTERVAL_MS, this.#paceMs / BLOCKS_PER_BATCH) : EAGER_BLOCK_INTERVAL_MS),
      allowed: this.#limit - this.#admitted,
      log: this.#wal?.enabled ? { location: this.#wal.location, prefix } : undefined,
    };
  }

  onRun(): void {
    this.#watch.onRun(Date.now());
  }

  onOffer(block: OfferedBlock): void {
    this.#watch.onBlock();
    this.#offer = block;
    this.#replicas.add(block.id, block.holders);
    this.#admitIfSafe();
  }

  /**
   * The block on offer is not safe. With a position it is dropped, since the next thread will ask for it again. Without
   * one its sender may never send it again, and a single replica is better than none.
   *
   * A sender may forget all that is before the position at which the next thread starts, so that must be durable first.
   */
  onGone(): Promise<void> {
    const offer = this.#offer;
    this.#offer = undefined;
    if (offer && !offer.mark && this.#replicas.holdersOf(offer.id).length > 0) this.#admit(offer);
    else if (offer) this.#replicas.release([offer.id]);
    return this.#logged;
  }

  fail(error: unknown): void {
    this.#run.fail(error);
  }

  /** Whether a block that is still to be processed would be lost with the executor and the others that are retiring. */
  readonly #needs = (executorId: string): boolean =>
    this.#blocks.between(this.#committed, Number.POSITIVE_INFINITY).some(({ id, place }) => {
      const holders = this.#replicas.holdersOf(id);
      return (
        !place &&
        holders.includes(executorId) &&
        holders.every((holder) => this.#run.driver.roster.get(holder)?.retiring)
      );
    });

  #admitIfSafe(): void {
    const offer = this.#offer;
    if (!offer || !(offer.place || this.#replicas.isSafe(offer.id))) return;
    this.#offer = undefined;
    this.#admit(offer);
  }

  #admit(block: OfferedBlock): void {
    this.#admitted += block.records;
    this.#logged = this.#blocks.add(block).then(
      () => this.#process.send({ kind: 'safe' }),
      (error: unknown) => {
        // No thread may start from a position that was not stored.
        void this.#process.stop();
        this.fail(error);
      },
    );
    this.#run.wake();
  }

  /** Whether each batch stands for one interval. Otherwise input is asked for at any time. */
  get #hasTicks(): boolean {
    return this.#run.checkpoint.query.graph?.batchIntervalMs !== 0;
  }

  /** What a receiver has overdrawn is owed, so that its average keeps to the rate. */
  #allow(maxRecords: number): void {
    const maxRate = this.#run.driver.config.get('streaming.receiver.maxRate') || Number.POSITIVE_INFINITY;
    const nowMs = this.#run.clock.now();
    const spanMs = this.#hasTicks ? this.#paceMs : Math.max(1, Math.min(this.#paceMs, nowMs - this.#allowedAtMs));
    this.#allowedAtMs = nowMs;
    this.#limit = Math.min(this.#admitted, this.#limit) + Math.min(maxRecords, (maxRate * spanMs) / 1000);
    this.#process.send({ kind: 'allow', records: this.#limit - this.#admittedBefore });
  }

  #reportLost(blocks: readonly LoggedBlock[], how: string): void {
    const lost = blocks.filter((block) => !this.#reportedLost.has(block));
    for (const block of lost) this.#reportedLost.add(block);
    if (recordsIn(lost) === 0) return;
    const advice = 'Set streaming.receiver.writeAheadLog.enable to keep such records.';
    this.#process.reportError(`${recordsIn(lost)} received records were lost ${how}. ${advice}`, 'error');
  }
}

export function receiverInput<T>(receiver: Receiver<T>, settings: ReceiverSettings): OpenInput<T> {
  return async (run, options) => {
    const blocks = new BlockLog(await run.checkpoint.ledger('source', options.name));
    const input = new ReceiverInput(run, receiver, blocks, options, settings);
    await input.start(options.committed ?? 0);
    return input;
  };
}
