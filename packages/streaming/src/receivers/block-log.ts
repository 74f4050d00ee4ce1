import type { Ledger } from '../connector.js';
import type { LoggedBlock, Mark, OfferedBlock } from './messages.js';

const CURSOR = 'cursor';

interface Cursor {
  /** The number of the next block. */
  readonly next: number;
  readonly position: Mark;
}

/** The blocks that one receiver has stored, numbered in order. An offset is the number of the first block after it. */
export class BlockLog {
  readonly #ledger: Ledger<LoggedBlock | Cursor>;
  readonly #blocks = new Map<number, LoggedBlock>();
  #cursor: Cursor = { next: 0, position: undefined };

  constructor(ledger: Ledger<LoggedBlock | Cursor>) {
    this.#ledger = ledger;
    for (const [key, entry] of ledger.entries()) {
      if ('next' in entry) this.#cursor = entry;
      else this.#blocks.set(Number(key), entry);
    }
  }

  get end(): number {
    return this.#cursor.next;
  }

  get position(): Mark {
    return this.#cursor.position;
  }

  /** Resolves when the entry is durable. The block can be planned at once, since a plan is logged behind it. */
  async add({ id, records, bytes, place, mark }: OfferedBlock): Promise<void> {
    const { next, position } = this.#cursor;
    const block = { id, records, bytes, place };
    const cursor = { next: next + 1, position: mark ?? position };
    this.#ledger.set(CURSOR, cursor);
    this.#ledger.set(String(next), block);
    this.#cursor = cursor;
    this.#blocks.set(next, block);
    await this.#ledger.flush();
  }

  between(start: number, end: number): LoggedBlock[] {
    return [...this.#blocks].filter(([number]) => number >= start && number < end).map(([, block]) => block);
  }

  /** Forgets the blocks that match, and returns them. */
  remove(matches: (block: LoggedBlock, number: number) => boolean): LoggedBlock[] {
    const removed = [...this.#blocks].filter(([number, block]) => matches(block, number));
    for (const [number] of removed) {
      this.#blocks.delete(number);
      this.#ledger.delete(String(number));
    }
    return removed.map(([, block]) => block);
  }
}

export const recordsIn = (blocks: readonly LoggedBlock[]): number =>
  blocks.reduce((total, { records }) => total + records, 0);
