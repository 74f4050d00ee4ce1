import { errorMessage, MillraceError, required } from '@millrace/common';
import type { BatchRecord, Graph, GraphPart } from '@millrace/common/generated/checkpoint';
import type { RDD } from '@millrace/dataflow';
import type { Cadence } from '../loop/batch-loop.js';
import { type Outline, outlineGraph } from '../loop/monitor.js';
import type { Batch, OpenInput, Pipeline, Run } from '../loop/pipeline.js';
import { announce } from '../loop/steps.js';
import { ticks } from '../loop/ticks.js';
import type { BatchInfo, OutputOperationInfo } from './listener.js';
import type { Output, RunningOutput, StreamGraph } from './stream-graph.js';
import type { RunningNode, StreamNode, Tick } from './stream-node.js';

/** Runs a graph of DStreams as the program of a query. */
export class StreamPipeline implements Pipeline {
  readonly graph: Graph;
  readonly inputs: ReadonlyMap<string, OpenInput<unknown>>;
  readonly paceMs: number;
  readonly rememberMs: number;
  readonly #streams: StreamGraph;
  readonly #nodes: readonly StreamNode<unknown>[];
  readonly #horizonMs: number;
  readonly #running = new Map<StreamNode<unknown>, RunningNode<unknown>>();
  readonly #outputs = new Map<Output<unknown>, RunningOutput<unknown>>();
  #run: Run | undefined;
  #info: BatchInfo | undefined;

  /** Throws if the graph cannot run. */
  constructor(streams: StreamGraph, hasCheckpoint: boolean) {
    const nodes = streams.nodes;
    if (nodes.length === 0) {
      throw new MillraceError('NO_OUTPUT', 'No stream has an output, so there is nothing to run.', {
        hint: 'End a stream with print, foreachRDD or writeTo.',
      });
    }
    const stateful = nodes.find(({ stored }) => stored?.required)?.stored;
    if (stateful && !hasCheckpoint) {
      throw new MillraceError(
        'NO_CHECKPOINT',
        `${stateful.parts[0]?.kind} keeps state, so it needs a checkpoint directory.`,
        {
          hint: 'Call checkpoint(dir) on the streaming context, or make it with getOrCreate.',
        },
      );
    }
    const parts = (role: string): GraphPart[] =>
      nodes.flatMap(({ stored }) => (stored?.role === role ? stored.parts : []));
    const horizons = new Map<StreamNode<unknown>, number>();
    for (const node of nodes) {
      const own = node.windowMs === undefined ? 0 : node.windowMs + node.slideMs;
      horizons.set(node, own + Math.max(0, ...node.parents.map((parent) => horizons.get(parent) ?? 0)));
    }
    this.#streams = streams;
    this.#nodes = nodes;
    this.paceMs = streams.intervalMs;
    this.#horizonMs = Math.max(...horizons.values());
    this.graph = { batchIntervalMs: streams.intervalMs, sources: parts('source'), operators: parts('state') };
    this.inputs = new Map(this.graph.sources.map(({ name }) => [name, required(streams.inputs.get(name), 'an input')]));
    // With a checkpoint, a window's contents are in files. Without one, they may have to be made again from input.
    this.rememberMs = Math.max(streams.history.rememberMs, hasCheckpoint ? 0 : this.#horizonMs);
  }

  outline(): Outline {
    const graph = outlineGraph(
      this.#nodes,
      ({ label, stored }) => ({
        label: label ?? stored?.parts[0]?.kind ?? 'transform',
        role: stored ? (stored.role === 'source' ? 'SOURCE' : 'STATE') : 'TRANSFORM',
      }),
      this.#streams.outputs.map(({ name, node }) => [name, node]),
    );
    return { name: undefined, isQuery: false, intervalMs: this.paceMs, graph };
  }

  async open(run: Run): Promise<Cadence> {
    this.#run = run;
    for (const node of this.#nodes) this.#running.set(node, await node.open(run));
    for (const output of this.#streams.outputs) this.#outputs.set(output, await output.open(run));
    this.#streams.listeners.emit('onStreamingStarted', { time: run.clock.now() });
    return ticks({
      intervalMs: this.#streams.intervalMs,
      zeroTimeMs: run.checkpoint.query.zeroTimeMs,
      maxLateBatches: run.driver.config.get('streaming.maxLateBatches'),
      slidesMs: this.#nodes.filter(({ windowMs }) => windowMs !== undefined).map(({ slideMs }) => slideMs),
      horizonMs: this.#horizonMs,
    });
  }

  /** State is updated first, parents before children. Then the outputs run one at a time, as they were declared. */
  async run(batch: Batch): Promise<void> {
    const { checkpoint, scope } = required(this.#run, 'an open pipeline');
    const { record } = batch;
    const rdds = this.#streams.history.begin(record.timeMs, checkpoint.query.zeroTimeMs);
    const tick: Tick = {
      batch,
      time: record.timeMs,
      // A batch that was planned under another interval need not lie on this one's grid, and its input must be used.
      isDue: ({ slideMs }) =>
        slideMs === this.#streams.intervalMs || (record.timeMs - checkpoint.query.zeroTimeMs) % slideMs === 0,
      rddOf: <T>(node: StreamNode<T>) => required(rdds.get(node), "a parent's batch") as RDD<T>,
    };
    const operations = this.#begin(record);
    for (const [node, running] of this.#running) {
      await running.observe?.(tick);
      if (!tick.isDue(node)) continue;
      const rdd = await running.compute(tick);
      rdds.set(node, node.storage ? rdd.persist(node.storage) : rdd);
    }
    for (const [id, [{ name, node }, output]] of [...this.#outputs].entries()) {
      if (!tick.isDue(node)) continue;
      scope.signal.throwIfAborted();
      const write = () =>
        batch.output(tick.rddOf(node), (rdd) => output.write(rdd, { id: record.id, time: record.timeMs }));
      operations.push(await this.#timed({ batchTime: record.timeMs, id, name }, write));
      announce('outputWritten', record);
    }
  }

  committed(_: BatchRecord, numDeadLetters: number): void {
    const info = required(this.#info, 'a running batch');
    const processingEndTime = this.#now();
    const processingDelay = processingEndTime - info.processingStartTime;
    const totalDelay = info.schedulingDelay + processingDelay;
    this.#streams.listeners.emit('onBatchCompleted', {
      ...info,
      processingEndTime,
      processingDelay,
      totalDelay,
      numDeadLetters,
    });
  }

  async close(): Promise<void> {
    for (const running of this.#running.values()) running.close?.();
    const closings = [...this.#outputs.values()].map(async (output) => output.close?.());
    await Promise.allSettled(closings);
    await Promise.all(closings);
  }

  #now(): number {
    return required(this.#run, 'an open pipeline').clock.now();
  }

  /** Tells the listeners, and returns the list that the batch's outputs go into. */
  #begin({ id, timeMs, inputs }: BatchRecord): OutputOperationInfo[] {
    const counts = Object.entries(inputs).flatMap(([name, { records }]) =>
      records === undefined ? [] : [[name, records] as const],
    );
    const processingStartTime = this.#now();
    const submissionTime = Math.min(timeMs, processingStartTime);
    const outputOperationInfos: OutputOperationInfo[] = [];
    this.#info = {
      batchId: id,
      batchTime: timeMs,
      recordsBySource: Object.fromEntries(counts),
      numRecords: counts.reduce((total, [, records]) => total + records, 0),
      submissionTime,
      processingStartTime,
      schedulingDelay: processingStartTime - submissionTime,
      outputOperationInfos,
    };
    this.#streams.listeners.emit('onBatchSubmitted', this.#info);
    this.#streams.listeners.emit('onBatchStarted', this.#info);
    return outputOperationInfos;
  }

  async #timed(which: Omit<OutputOperationInfo, 'startTime'>, write: () => unknown): Promise<OutputOperationInfo> {
    const { listeners } = this.#streams;
    const started = { ...which, startTime: this.#now() };
    const complete = (outcome: { failureReason?: string }): OutputOperationInfo => {
      const endTime = this.#now();
      const info = { ...started, endTime, duration: endTime - started.startTime, ...outcome };
      listeners.emit('onOutputOperationCompleted', info);
      return info;
    };
    listeners.emit('onOutputOperationStarted', started);
    try {
      await write();
    } catch (error) {
      complete({ failureReason: errorMessage(error) });
      throw error;
    }
    return complete({});
  }
}
