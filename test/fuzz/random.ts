import { createHash } from 'node:crypto';

/** The same label gives the same numbers, so any one case can be made again without those before it. */
export class Random {
  #state: number;

  constructor(label: string) {
    this.#state = createHash('sha256').update(label).digest().readUInt32LE() || 1;
  }

  /** From 0 up to, and without, `bound`. */
  below(bound: number): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return Math.floor(((Math.imul(this.#state, 0x9e3779b1) >>> 0) / 2 ** 32) * bound);
  }

  oneIn(times: number): boolean {
    return this.below(times) === 0;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)] as T;
  }

  /** Of up to `most` items. */
  list<T>(most: number, make: (index: number) => T): T[] {
    return Array.from({ length: this.below(most + 1) }, (_, index) => make(index));
  }

  /** Up to `most` of the tokens, end to end. */
  text(tokens: readonly string[], most: number): string {
    return this.list(most, () => this.pick(tokens)).join('');
  }

  bytes(length: number): Buffer {
    return Buffer.from(Array.from({ length }, () => this.below(256)));
  }

  /** Cuts bytes as a network might. */
  packets(bytes: Buffer): Buffer[] {
    const most = this.pick([1, 3, 16, 4096]) + (bytes.length >> 7);
    const packets: Buffer[] = [];
    for (let at = 0; at < bytes.length; at += packets.at(-1)?.length ?? 0)
      packets.push(Buffer.from(bytes.subarray(at, at + 1 + this.below(most))));
    return packets;
  }
}
