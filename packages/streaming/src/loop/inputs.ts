import type { BatchRecord, InputRange } from '@millrace/common/generated/checkpoint';
import { type Lineage, parallelize } from '@millrace/dataflow';
import { decodeValue, encodeValue } from '@millrace/serde';
import { Budget } from './budget.js';
import type { Input, OpenInput, Run } from './pipeline.js';

interface Opened {
  readonly input: Input<unknown>;
  readonly budget: Budget | undefined;
}

const decoded = async (offset: Uint8Array | undefined): Promise<unknown> => offset && decodeValue(offset);
const reached = (range: InputRange | undefined): Uint8Array | undefined => range?.end ?? range?.start;
const limitOf = (budget: Budget | undefined): number => budget?.records ?? Number.POSITIVE_INFINITY;

/**
 * A query's open inputs. Offsets are always read back from a batch's record, so the first attempt at a batch sees
 * exactly what a replay would.
 */
export class Inputs {
  readonly #run: Run;
  readonly #opened = new Map<string, Opened>();

  constructor(run: Run) {
    this.#run = run;
  }

  /** `paceMs` is how long a batch should take. */
  async open(inputs: ReadonlyMap<string, OpenInput<unknown>>, paceMs: number): Promise<void> {
    const { config } = this.#run.driver;
    for (const [name, open] of inputs) {
      const budget = config.get('streaming.backpressure.enabled')
        ? new Budget(
            paceMs,
            config.get('streaming.backpressure.initialRate'),
            config.get('streaming.backpressure.minRate'),
          )
        : undefined;
      const committed = (await decoded(reached(this.#run.checkpoint.committed?.inputs[name]))) as never;
      this.#opened.set(name, {
        input: await open(this.#run, { name, committed, paceMs, maxRecords: limitOf(budget) }),
        budget,
      });
    }
  }

  async choose(
    last: BatchRecord | undefined,
    take: 'nothing' | 'new' | 'received',
  ): Promise<Record<string, InputRange>> {
    const ranges = [...this.#opened].map(async ([name, { input, budget }]): Promise<[string, InputRange]> => {
      const start = reached(last?.inputs[name]);
      const wanted = take === 'new' || (take === 'received' && input.drain);
      const next = wanted ? await input.advance(await decoded(start), limitOf(budget)) : undefined;
      return [
        name,
        { start, end: next && encodeValue(next.offset, { durable: true }), records: next ? next.records : 0 },
      ];
    });
    return Object.fromEntries(await Promise.all(ranges));
  }

  /** A source that was added since the batch was planned has no input in it. */
  async read(batch: BatchRecord): Promise<Map<string, Lineage<unknown>>> {
    const lineages = new Map<string, Lineage<unknown>>();
    for (const [name, { input }] of this.#opened) {
      const { start, end } = batch.inputs[name] ?? {};
      const { driver, scope } = this.#run;
      lineages.set(
        name,
        end ? input.read(await decoded(start), await decoded(end)) : parallelize(driver, [], 0, scope),
      );
    }
    return lineages;
  }

  lagOf(name: string): number | undefined {
    return this.#opened.get(name)?.input.lag?.();
  }

  observe(batch: BatchRecord, processingMs: number, lateMs: number): void {
    for (const [name, { budget }] of this.#opened) {
      budget?.observe({ records: batch.inputs[name]?.records ?? 0, processingMs, lateMs });
    }
  }

  async committed(batch: BatchRecord): Promise<void> {
    for (const [name, { input }] of this.#opened) {
      const end = reached(batch.inputs[name]);
      if (end && input.committed) input.committed(await decoded(end));
    }
  }

  async release(batch: BatchRecord): Promise<void> {
    for (const [name, { input }] of this.#opened) {
      const end = reached(batch.inputs[name]);
      if (end) await input.release(await decoded(end));
    }
  }

  catchUp(): void {
    for (const { input } of this.#opened.values()) input.catchUp?.();
  }

  async drain(): Promise<void> {
    await Promise.all([...this.#opened.values()].map(({ input }) => input.drain?.()));
  }

  /** One for each input, so that the caller can run them all whichever fails. */
  closers(): (() => void | Promise<void>)[] {
    return [...this.#opened.values()].map(
      ({ input }) =>
        () =>
          input.close(),
    );
  }
}
