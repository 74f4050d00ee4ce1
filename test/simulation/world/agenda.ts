export interface Appointment {
  readonly atMs: number;
  /** Orders those of one time. */
  readonly serial: number;
}

const isBefore = (a: Appointment, b: Appointment): boolean => (a.atMs - b.atMs || a.serial - b.serial) < 0;

/** A binary heap, earliest first. */
export class Agenda<T extends Appointment> {
  readonly #heap: T[] = [];

  add(item: T): void {
    const heap = this.#heap;
    let at = heap.length;
    for (let parent = (at - 1) >> 1; at > 0 && isBefore(item, heap[parent] as T); parent = (at - 1) >> 1) {
      heap[at] = heap[parent] as T;
      at = parent;
    }
    heap[at] = item;
  }

  take(): T | undefined {
    const heap = this.#heap;
    const first = heap[0];
    const last = heap.pop();
    if (!last || last === first) return first;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && isBefore(heap[child + 1] as T, heap[child] as T)) child++;
      if (!isBefore(heap[child] as T, last)) break;
      heap[at] = heap[child] as T;
      at = child;
    }
    heap[at] = last;
    return first;
  }
}
