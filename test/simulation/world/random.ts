/** Every choice in a run comes from one of these, so that its seed decides them all. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = Math.imul(seed, 0x2c1b3c6d) ^ 0x5bd1e995;
  }

  /** From 0 up to 1: a counter, scrambled. */
  next(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  }

  chance(probability: number): boolean {
    return this.next() < probability;
  }

  /** Both ends included. */
  integer(least: number, most: number): number {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  /** Each order of magnitude is as likely as any other, as with real delays. */
  span(least: number, most: number): number {
    return least * (most / least) ** this.next();
  }

  /** Undefined for an empty list. */
  pick<List extends readonly unknown[]>(
    items: List,
  ): List extends readonly [unknown, ...unknown[]] ? List[number] : List[number] | undefined {
    return items[this.integer(0, items.length - 1)] as never;
  }
}
