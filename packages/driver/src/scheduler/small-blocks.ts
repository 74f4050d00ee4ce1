import { MIB } from '@millrace/common';
import type { PutBlock, SentRange } from '@millrace/common/generated/executor';
import type { TaskPlan } from '@millrace/dataflow';

const LIMIT_BYTES = 8 * MIB;
/** About what an entry costs beside its bytes. */
const ENTRY_BYTES = 256;

/**
 * The driver's copies of the newest small blocks. They go out with the tasks that read them, which saves those a round
 * trip to the holder. An executor holds each block as well, so a copy may be forgotten at any time.
 */
export class SmallBlocks {
  /** Oldest first. */
  readonly #copies = new Map<string, Uint8Array>();
  #bytes = 0;

  add({ id, data }: PutBlock): void {
    this.take(id);
    // A view would keep the whole message alive.
    this.#copies.set(id, new Uint8Array(data));
    this.#bytes += ENTRY_BYTES + data.length;
    while (this.#bytes > LIMIT_BYTES) this.take(this.#copies.keys().next().value as string);
  }

  /** What to send with a task. A cached block goes out once, or a long window would be sent again and again. */
  rangesFor(plan: TaskPlan): SentRange[] {
    if (plan.kind === 'compute') return plan.inputs.flatMap((input) => this.rangesFor(input));
    return plan.ranges.flatMap(({ id, start, end }) => {
      const copy = plan.kind === 'cached' ? this.take(id) : this.#copies.get(id);
      return copy ? [{ id, start, data: copy.subarray(start, end) }] : [];
    });
  }

  /** Forgets the copy, and returns it. */
  take(id: string): Uint8Array | undefined {
    const copy = this.#copies.get(id);
    if (copy && this.#copies.delete(id)) this.#bytes -= ENTRY_BYTES + copy.length;
    return copy;
  }
}
