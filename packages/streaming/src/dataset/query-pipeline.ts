import { createLogger, required } from '@millrace/common';
import type { BatchRecord, Graph } from '@millrace/common/generated/checkpoint';
import { count, type Lineage, RDD, StorageLevel, union } from '@millrace/dataflow';
import { decodeValue } from '@millrace/serde';
import type { Sink, SinkWriter } from '../connector.js';
import { type Cadence, hasInput, type Verdict } from '../loop/batch-loop.js';
import { LeftOut } from '../loop/left-out.js';
import { type BatchCounts, type Outline, outlineGraph } from '../loop/monitor.js';
import type { Batch, Choice, OpenInput, Pipeline, Run } from '../loop/pipeline.js';
import { sinkBatch } from '../loop/sink-batch.js';
import { announce } from '../loop/steps.js';
import { doubtAboutUnit, type EventTimeStats, MAX_TIME_MS } from './event-time.js';
import { rowsOf } from './operators/stateless.js';
import type { LateRow, Operator, PlanNode, QueryBatch } from './plan.js';
import type { QueryPlan } from './query-plan.js';
import type { BatchFigures, Reporter } from './reporter.js';
import { counted, Tally } from './tally.js';
import { cadenceOf, type Trigger } from './triggers.js';
import { WATERMARK_LEDGER, WatermarkTracker } from './watermarks.js';

const log = createLogger('streaming');

export interface Outputs {
  readonly sink: Sink<unknown>;
  readonly lateRows: Sink<LateRow> | undefined;
}

const offsetOf = async (bytes: Uint8Array | undefined): Promise<unknown> => (bytes ? decodeValue(bytes) : null);

function describeLateRows(count: number, { id, lateWatermarkMs = 0 }: BatchRecord): string {
  const dropped = `Batch ${id} dropped ${count} late ${count === 1 ? 'row' : 'rows'}`;
  const watermark = new Date(Math.min(lateWatermarkMs, MAX_TIME_MS)).toISOString();
  return `${dropped}, behind the watermark of ${watermark}. Give writeStream a lateRows sink to keep such rows.`;
}

/** Runs a Dataset as the program of a query. */
export class QueryPipeline implements Pipeline {
  readonly graph: Graph;
  readonly inputs: ReadonlyMap<string, OpenInput<unknown>>;
  readonly paceMs: number;
  readonly rememberMs = 0;
  readonly #plan: QueryPlan;
  readonly #trigger: Trigger;
  readonly #outputs: Outputs;
  readonly #reporter: Reporter;
  readonly #operators = new Map<PlanNode, Operator>();
  readonly #lateRows = new LeftOut();
  #hasDoubtedUnit = false;
  #opened: { readonly run: Run; readonly watermarks: WatermarkTracker } | undefined;
  #writer: SinkWriter<unknown> | undefined;
  #lateWriter: SinkWriter<LateRow> | undefined;

  constructor(plan: QueryPlan, trigger: Trigger, outputs: Outputs, reporter: Reporter) {
    this.graph = plan.graph;
    this.inputs = plan.inputs;
    this.paceMs = trigger.paceMs;
    this.#plan = plan;
    this.#trigger = trigger;
    this.#outputs = outputs;
    this.#reporter = reporter;
  }

  outline(): Outline {
    const graph = outlineGraph(
      [...this.#plan.operators.keys()],
      ({ kind, role, parents }) => ({
        label: kind,
        role: parents.length === 0 ? 'SOURCE' : role === 'stateless' ? 'TRANSFORM' : 'STATE',
      }),
      [[this.#outputs.sink.kind, this.#plan.root]],
    );
    return {
      name: this.#reporter.name ?? undefined,
      isQuery: true,
      intervalMs: this.#trigger.intervalMs || undefined,
      graph,
    };
  }

  async open(run: Run): Promise<Cadence> {
    const { sink, lateRows } = this.#outputs;
    const latest = await run.checkpoint.ledger<number>('state', WATERMARK_LEDGER);
    this.#opened = { run, watermarks: new WatermarkTracker(this.#plan.watermarks, latest, run.clock.now()) };
    for (const [node, open] of this.#plan.operators) this.#operators.set(node, await open(run));
    this.#writer = await sink.open(run.connectorContext(sink.kind));
    this.#lateWriter = await lateRows?.open(run.connectorContext('lateRows'));
    this.#reporter.started(run.checkpoint.query.id);
    return cadenceOf(this.#trigger, run.driver.config.get('streaming.pollInterval'));
  }

  /** A batch with no input runs only if the watermark has moved under an operator that uses it, or a timeout is due. */
  decide({ inputs, timeMs, last, startedAtMs }: Choice): Verdict {
    const { watermarks } = required(this.#opened, 'an open pipeline');
    const deadlines = [...this.#operators.values()].flatMap((operator) => operator.deadline?.() ?? []);
    const earliest = (clock: string): number =>
      Math.min(...deadlines.map((due) => (due.clock === clock ? due.atMs : Number.POSITIVE_INFINITY)));
    const watermarkMs = watermarks.next(last, timeMs, earliest('eventTime'));
    const hasMoved = watermarkMs !== last?.watermarkMs && deadlines.some(({ clock }) => clock === 'eventTime');
    if (hasInput(inputs) || hasMoved || earliest('processingTime') < timeMs) {
      this.#reporter.chosen(startedAtMs, hasInput(inputs));
      return { kind: 'run', watermarkMs };
    }
    this.#reporter.idle(startedAtMs);
    return { kind: this.#trigger.availableNow ? 'finish' : 'skip' };
  }

  async run({ record, input, output }: Batch): Promise<void> {
    const { run, watermarks } = required(this.#opened, 'an open pipeline');
    this.#reporter.running();
    const uncounted = new Map<string, Tally<{ rows: number }>>();
    const batch: QueryBatch = {
      ...{ record, lateRows: this.#lateWriter && [], stateOperators: [], eventTimes: new Map() },
      input(name) {
        if (record.inputs[name]?.records !== undefined) return input(name);
        const tally = new Tally(run.context);
        uncounted.set(name, tally);
        return counted(input(name), tally);
      },
    };
    const outputRows = new Tally(run.context);
    const write = async <T>(kind: string, writer: SinkWriter<T> | undefined, rows: Lineage<T>): Promise<void> => {
      await output(new RDD(run.context, rows), (rdd) =>
        writer?.write(sinkBatch(kind, rdd, { id: record.id, time: record.timeMs })),
      );
      announce('outputWritten', record);
    };
    await write(this.#outputs.sink.kind, this.#writer, counted(await this.#compute(batch), outputRows));
    if (batch.lateRows?.length) await write('lateRows', this.#lateWriter, union(run.driver, batch.lateRows));
    for (const [name, { figures }] of batch.eventTimes) watermarks.observe(name, figures, run.clock.now());
    const eventTimes = [...batch.eventTimes.values()].flatMap(({ figures }) => figures);
    this.#checkUnit(eventTimes);
    this.#reporter.ran({
      sources: await this.#sourceFigures(record, uncounted),
      eventTimes,
      stateOperators: batch.stateOperators,
      sink: { description: this.#outputs.sink.kind, numOutputRows: outputRows.rows },
    });
  }

  committed(batch: BatchRecord, deadLetterCount: number): void {
    this.#reporter.committed(batch, deadLetterCount);
    const { lateRows } = this.counts();
    if (!this.#lateWriter) this.#lateRows.note(lateRows, () => describeLateRows(lateRows, batch));
  }

  counts(): BatchCounts {
    const { sources, numLateRows } = required(this.#reporter.recent.at(-1), 'a committed batch');
    return { records: sources.map(({ numInputRows }) => numInputRows), lateRows: numLateRows };
  }

  async close(): Promise<void> {
    for (const operator of this.#operators.values()) operator.close?.();
    try {
      await this.#writer?.close?.();
    } finally {
      await this.#lateWriter?.close?.();
    }
  }

  #checkUnit(eventTimes: readonly EventTimeStats[]): void {
    const doubt = this.#hasDoubtedUnit ? undefined : eventTimes.map(doubtAboutUnit).find(Boolean);
    if (doubt === undefined) return;
    this.#hasDoubtedUnit = true;
    log.warn(doubt);
  }

  async #compute(batch: QueryBatch): Promise<Lineage<unknown>> {
    const results = new Map<PlanNode, Lineage<unknown>>();
    const resultOf = (node: PlanNode): Lineage<unknown> => required(results.get(node), "a parent's rows");
    for (const [node, operator] of this.#operators) {
      const rows = await operator.compute(node.parents.map(resultOf), batch);
      results.set(node, rows);
      if (!this.#plan.kept.has(node)) continue;
      rows.setStorage(StorageLevel.MEMORY_AND_DISK);
      required(this.#opened, 'an open pipeline').run.scope.ownCache(rows);
      // Its readers may run at the same time, and each would find nothing kept yet.
      await count(rows);
    }
    return rowsOf(this.#plan.root, resultOf(this.#plan.root));
  }

  #sourceFigures(
    { inputs }: BatchRecord,
    uncounted: ReadonlyMap<string, { rows: number }>,
  ): Promise<BatchFigures['sources']> {
    return Promise.all(
      this.graph.sources.map(async ({ name, settings }) => {
        const { start, end, records } = inputs[name] ?? {};
        const [startOffset, endOffset] = [await offsetOf(start), await offsetOf(end ?? start)];
        return {
          description: settings ? `${name}[${settings}]` : name,
          startOffset,
          endOffset,
          rows: records ?? uncounted.get(name)?.rows ?? 0,
        };
      }),
    );
  }
}
