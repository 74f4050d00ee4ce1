import { createLogger } from '@millrace/common';
import type { NamedAccumulators } from '@millrace/dataflow';
import type { Ledger } from '../connector.js';
import type { Run } from './pipeline.js';

const log = createLogger('streaming');

/** No operator can have this name, since theirs start with a letter or a digit. */
const LEDGER_NAME = '_accumulators';

/** Keeps a context's named accumulators in a query's checkpoint. */
export class KeptTotals {
  readonly #accumulators: NamedAccumulators;
  readonly #ledger: Ledger<unknown>;

  private constructor(accumulators: NamedAccumulators, ledger: Ledger<unknown>) {
    this.#accumulators = accumulators;
    this.#ledger = ledger;
  }

  /** Gives the accumulators their stored values. Undefined without a checkpoint, or if another query keeps them. */
  static async open({ context, checkpoint }: Run): Promise<KeptTotals | undefined> {
    if (!checkpoint.store) return undefined;
    const { namedAccumulators } = context;
    const ledger = await checkpoint.ledger('state', LEDGER_NAME);
    if (namedAccumulators.attach(ledger)) return new KeptTotals(namedAccumulators, ledger);
    if (namedAccumulators.size > 0) {
      log.warn(
        'Two streams with checkpoints share a context. Its named accumulators are stored with the first, so what the second adds is not exact after a restart.',
      );
    }
    return undefined;
  }

  get any(): boolean {
    return this.#accumulators.size > 0;
  }

  /** Notes the values that have changed, to be stored with the commit. */
  save(): void {
    for (const [name, value] of this.#accumulators.takeChanges()) this.#ledger.set(name, value);
  }

  close(): void {
    this.#accumulators.detach();
  }
}
