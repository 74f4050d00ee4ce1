/** Keys by time, earliest first: a binary heap on two arrays. */
export class TimerHeap<K> {
  readonly #times: number[] = [];
  readonly #keys: K[] = [];

  get earliest(): number {
    return this.#times[0] ?? Number.POSITIVE_INFINITY;
  }

  get size(): number {
    return this.#times.length;
  }

  push(time: number, key: K): void {
    let at = this.#times.length;
    while (at > 0) {
      const parent = (at - 1) >> 1;
      if ((this.#times[parent] as number) <= time) break;
      this.#put(at, this.#times[parent] as number, this.#keys[parent] as K);
      at = parent;
    }
    this.#put(at, time, key);
  }

  /** Removes the key whose time is `earliest`. */
  pop(): K {
    const times = this.#times;
    const first = this.#keys[0] as K;
    const time = times.pop() as number;
    const key = this.#keys.pop() as K;
    if (times.length === 0) return first;
    let at = 0;
    for (let child = 1; child < times.length; child = 2 * at + 1) {
      if (child + 1 < times.length && (times[child + 1] as number) < (times[child] as number)) child++;
      if ((times[child] as number) >= time) break;
      this.#put(at, times[child] as number, this.#keys[child] as K);
      at = child;
    }
    this.#put(at, time, key);
    return first;
  }

  #put(at: number, time: number, key: K): void {
    this.#times[at] = time;
    this.#keys[at] = key;
  }
}
