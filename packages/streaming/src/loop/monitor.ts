import { toErrorInfo } from '@millrace/common';
import type { BatchRecord } from '@millrace/common/generated/checkpoint';
import type {
  BatchReport,
  OperatorReport,
  RunReport,
  SampleReport,
  SourceReport,
  StreamReport,
  StreamTotals,
} from '@millrace/common/generated/telemetry';
import { briefly, type Collector, type StreamProbe, snapshotOf } from '@millrace/driver';
import { ReceiverWatch } from '../receivers/receiver-watch.js';
import type { Failure } from './batch-loop.js';
import type { Pipeline } from './pipeline.js';

const MAX_BATCHES_PER_REPORT = 5;
const MAX_RUNS_PER_BATCH = 16;
const MAX_OPERATORS = 500;

/** What the dashboard shows of a stream's program. */
export interface Outline {
  readonly name: string | undefined;
  readonly isQuery: boolean;
  readonly intervalMs: number | undefined;
  readonly graph: readonly OperatorReport[];
}

/** What only the program knows of a committed batch. */
export interface BatchCounts {
  /** In the order of the graph's sources. */
  readonly records: readonly number[];
  readonly lateRows: number;
}

/** `nodes` has parents first. Each output is a label and the node that it writes. */
export function outlineGraph<Node extends { readonly parents: readonly Node[] }>(
  nodes: readonly Node[],
  describe: (node: Node) => Omit<OperatorReport, 'parents'>,
  outputs: readonly (readonly [string, Node])[],
): OperatorReport[] {
  const places = (parents: readonly Node[]): number[] => parents.map((parent) => nodes.indexOf(parent));
  return [
    ...nodes.map((node) => ({ ...describe(node), parents: places(node.parents) })),
    ...outputs.map(([label, node]) => ({ label, role: 'OUTPUT' as const, parents: places([node]) })),
  ].slice(0, MAX_OPERATORS);
}

const namesInUse = new Set<string>();

/** The first free name, so that a restarted program's streams take up their earlier histories. */
function claimName({ name, isQuery }: Outline): string {
  const base = name ?? (isQuery ? 'query' : 'stream');
  let claimed = base;
  for (let count = 2; namesInUse.has(claimed); count++) claimed = `${base}-${count}`;
  namesInUse.add(claimed);
  return claimed;
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const sumOfKnown = (values: readonly number[]): number | undefined => (values.length > 0 ? sum(values) : undefined);
const noWork = () => ({ tasks: 0, failedTasks: 0, runs: [] as RunReport[] });

/** Follows one run of a stream, for the dashboard. It goes by the wall clock, whatever clock the stream has. */
export class Monitor implements StreamProbe {
  readonly signal: AbortSignal;
  readonly #collector: Collector;
  readonly #pipeline: Pipeline;
  readonly #outline: Outline;
  readonly #sources: SourceReport[];
  readonly #receivers: ReceiverWatch[] = [];
  readonly #state = new Map<string, { readonly rows: number; readonly bytes: number }>();
  readonly #totals: StreamTotals = { batches: 0, records: 0, deadLetters: 0, lateRows: 0, processingMs: 0 };
  readonly #startedAt = Date.now();
  #name = '';
  #unwatch: (() => void) | undefined;
  #ending: Pick<StreamReport, 'state' | 'error'> = { state: 'ACTIVE' };
  #running: StreamReport['running'];
  #work = noWork();
  #last: Pick<SampleReport, 'schedulingDelayMs' | 'watermark'> = { schedulingDelayMs: 0 };
  /** When the latest finished look for input began. */
  #lookedAt: number | undefined;
  /** The totals and the look that the last sample went up to. */
  #sampled: { readonly totals: StreamTotals; readonly lookedAt?: number } = { totals: { ...this.#totals } };
  #batches: BatchReport[] = [];

  constructor(collector: Collector, pipeline: Pipeline, signal: AbortSignal) {
    this.signal = signal;
    this.#collector = collector;
    this.#pipeline = pipeline;
    this.#outline = pipeline.outline();
    this.#sources = pipeline.graph.sources.map(({ name, kind }) => ({ name, kind, records: 0 }));
  }

  started(): void {
    this.#name = claimName(this.#outline);
    this.#unwatch = this.#collector.watch(this);
    this.#collector.note('STREAM_STARTED', `'${this.#name}' started.`);
  }

  /** Work on a batch begins with the look for its input or, in a replay, with its plan. */
  working(batchId: number): void {
    this.#running ??= { batchId, startedAt: Date.now() };
  }

  looked(lagOf: (source: string) => number | undefined, willRun: boolean): void {
    for (const source of this.#sources) source.lag = lagOf(source.name);
    if (willRun) return;
    this.#lookedAt = this.#running?.startedAt;
    this.#running = undefined;
  }

  committed(record: BatchRecord, deadLetters: number): void {
    const counts = this.#pipeline.counts?.();
    const records = this.#sources.map((source, index) => {
      const count = counts?.records[index] ?? record.inputs[source.name]?.records ?? 0;
      source.records += count;
      return count;
    });
    const batch = this.#endBatch(record, { records: sum(records), deadLetters });
    this.#totals.batches++;
    this.#totals.records += batch.records;
    this.#totals.deadLetters += deadLetters;
    this.#totals.lateRows += counts?.lateRows ?? 0;
    this.#totals.processingMs += batch.processingMs;
    this.#lookedAt = batch.startedAt;
    const watermark = Number.isFinite(record.watermarkMs) ? record.watermarkMs : undefined;
    this.#last = { schedulingDelayMs: batch.schedulingDelayMs, watermark };
  }

  ended(failure: Failure | undefined): void {
    if (!this.#unwatch) return;
    const error = failure && briefly(toErrorInfo(failure.error));
    if (failure?.batch) {
      const records = sum(Object.values(failure.batch.inputs).map((input) => input.records ?? 0));
      this.#endBatch(failure.batch, { records, deadLetters: 0, error });
    }
    this.#running = undefined;
    this.#ending = { state: error ? 'FAILED' : 'STOPPED', error };
    this.#collector.note(
      error ? 'STREAM_FAILED' : 'STREAM_STOPPED',
      `'${this.#name}' ${error ? 'failed' : 'stopped'}.`,
      error,
    );
    this.#unwatch();
    namesInUse.delete(this.#name);
  }

  noteState(operator: string, rows: number, bytes: number): void {
    this.#state.set(operator, { rows, bytes });
  }

  watchReceiver(name: string, restartDelayMs: number): ReceiverWatch {
    const watch = new ReceiverWatch(name, this.#collector, restartDelayMs);
    this.#receivers.push(watch);
    return watch;
  }

  onRunEnded(run: RunReport): void {
    this.#work.tasks += run.tasks;
    this.#work.failedTasks += run.failedTasks;
    if (this.#work.runs.push(run) > MAX_RUNS_PER_BATCH) this.#work.runs.shift();
  }

  report(nowMs: number): StreamReport {
    const { isQuery, intervalMs, graph } = this.#outline;
    const sample = this.#takeSample(nowMs);
    const running = this.#running && {
      ...this.#running,
      heldUpBy: this.#collector.outageSince(this.#running.startedAt),
    };
    const batches = this.#batches
      .splice(0)
      .map((batch) => ({ ...batch, runs: batch.runs.map((run) => snapshotOf(run, nowMs)) }));
    return {
      ...{ name: this.#name, startedAt: this.#startedAt, isQuery, intervalMs, graph: [...graph], ...this.#ending },
      ...{ totals: { ...this.#totals }, running, sample, batches },
      sources: this.#sources.map((source) => ({ ...source })),
      receivers: this.#receivers.map((receiver) => receiver.report(nowMs)),
    };
  }

  #endBatch({ id, timeMs }: BatchRecord, outcome: Pick<BatchReport, 'records' | 'deadLetters' | 'error'>): BatchReport {
    const startedAt = this.#running?.startedAt ?? Date.now();
    const times = {
      startedAt,
      schedulingDelayMs: Math.max(0, startedAt - timeMs),
      processingMs: Date.now() - startedAt,
    };
    const batch = { batchId: id, time: timeMs, ...times, ...outcome, ...this.#work };
    this.#running = undefined;
    this.#work = noWork();
    if (this.#batches.length >= MAX_BATCHES_PER_REPORT) {
      const [dullest] = this.#batches.toSorted(
        (a, b) => a.failedTasks - b.failedTasks || a.processingMs - b.processingMs,
      );
      this.#batches = this.#batches.filter((kept) => kept !== dullest);
    }
    this.#batches.push(batch);
    return batch;
  }

  #takeSample(at: number): SampleReport | undefined {
    const { totals, lookedAt } = this.#sampled;
    const since = (field: keyof StreamTotals): number => this.#totals[field] - totals[field];
    const [batches, records] = [since('batches'), since('records')];
    if (this.#lookedAt === undefined || (this.#lookedAt === lookedAt && batches === 0)) return undefined;
    // The first batches also hold what came before the start.
    const firstSpanMs = Math.max(
      this.#lookedAt - this.#startedAt,
      this.#pipeline.paceMs * (this.#outline.intervalMs ? batches : 1),
    );
    const spanMs = lookedAt === undefined ? firstSpanMs : this.#lookedAt - lookedAt;
    this.#sampled = { totals: { ...this.#totals }, lookedAt: this.#lookedAt };
    const state = [...this.#state.values()];
    return {
      ...{ at, batches, records, ...this.#last },
      inputRate: (1000 * records) / Math.max(1, spanMs),
      processingMs: since('processingMs') / Math.max(1, batches),
      maxProcessingMs: Math.max(0, ...this.#batches.map(({ processingMs }) => processingMs)),
      lag: sumOfKnown(this.#sources.flatMap(({ lag }) => (lag !== undefined && Number.isFinite(lag) ? [lag] : []))),
      stateRows: sumOfKnown(state.map(({ rows }) => rows)),
      stateBytes: sumOfKnown(state.map(({ bytes }) => bytes)),
    };
  }
}
