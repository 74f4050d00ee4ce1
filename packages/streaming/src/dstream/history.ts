import { formatDuration, MillraceError } from '@millrace/common';
import type { RDD } from '@millrace/dataflow';
import type { StreamNode } from './stream-node.js';

type Rdds = Map<StreamNode<unknown>, RDD<unknown>>;

/** The RDDs of the running batch, and of the earlier ones that `remember` asks for. */
export class History {
  rememberMs = 0;
  /** By batch time, oldest first. */
  readonly #batches = new Map<number, Rdds>();
  #zeroTimeMs = 0;
  #forgottenUntilMs = Number.NEGATIVE_INFINITY;

  /** Returns the map that the new batch's RDDs go into. */
  begin(time: number, zeroTimeMs: number): Rdds {
    this.#zeroTimeMs = zeroTimeMs;
    for (const old of this.#batches.keys()) {
      if (old >= time - this.rememberMs) break;
      this.#batches.delete(old);
      this.#forgottenUntilMs = old;
    }
    const rdds: Rdds = new Map();
    this.#batches.set(time, rdds);
    return rdds;
  }

  slice<T>(node: StreamNode<T>, start: number, to: number): RDD<T>[] {
    const from = this.#zeroTimeMs + Math.floor((start - this.#zeroTimeMs) / node.slideMs) * node.slideMs;
    if (from <= this.#forgottenUntilMs) {
      throw new MillraceError(
        'FORGOTTEN',
        `slice asks for batches from ${from}, but only ${formatDuration(this.rememberMs)} are remembered.`,
        {
          hint: 'Call remember(duration) on the streaming context before it starts.',
        },
      );
    }
    return [...this.#batches].flatMap(([time, rdds]) =>
      time >= from && time <= to ? ((rdds.get(node) as RDD<T> | undefined) ?? []) : [],
    );
  }
}
