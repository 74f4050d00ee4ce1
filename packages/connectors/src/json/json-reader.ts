import { RecentCache } from '@millrace/serde';
import { compileShapes, type Shape, type ShapeParser, shapeOf } from './shapes.js';
import { MISS, Values } from './values.js';

const MAX_SHAPES = 12;
/** One miss in this many is learnt from, so a small input or a rare shape costs no compilation. */
const MISSES_PER_LESSON = 256;
/** After this many misses, a reader that has had fewer hits forgets its shapes and rests. */
const MISSES_PER_REVIEW = 8192;
const REST_RECORDS = 500_000;
const MAX_READERS = 64;

const knowsNothing: ShapeParser = () => MISS;

/**
 * The records of a stream mostly have the same few lists of names. This learns them, and reads such records straight
 * from their bytes, several times faster than `JSON.parse`. It gives exactly what that would give, or `MISS`: then the
 * caller parses the record itself, and calls `learn`.
 */
export class JsonReader {
  readonly #values = new Values();
  #shapes: Shape[] = [];
  #parse = knowsNothing;
  #hits = 0;
  #misses = 0;
  #restsFor = 0;

  /** Just after the record that was read last. */
  get at(): number {
    return this.#values.at;
  }

  /** Whether trying it would be a waste. The caller then tells it how many records it has `passedOver`. */
  get isResting(): boolean {
    return this.#restsFor > 0;
  }

  passedOver(records: number): void {
    this.#restsFor -= records;
  }

  /** Reads the object at `start`, which may end before `end`. A `Buffer`'s bytes must not change between calls. */
  read(bytes: Buffer, start: number, end: number): unknown {
    if (this.#shapes.length === 0) return MISS;
    this.#values.aim(bytes, start, end);
    const record = this.#parse(this.#values, start);
    if (record !== MISS) this.#hits++;
    return record;
  }

  /** `record` is what `JSON.parse` made of the bytes that were missed. */
  learn(record: unknown, bytes: Buffer, start: number, end: number): void {
    if (++this.#misses % MISSES_PER_LESSON !== 0) return;
    if (this.#misses === MISSES_PER_REVIEW) {
      const isLosing = this.#hits < this.#misses;
      [this.#hits, this.#misses] = [0, 0];
      if (isLosing) [this.#shapes, this.#parse, this.#restsFor] = [[], knowsNothing, REST_RECORDS];
      return;
    }
    if (this.#shapes.length === MAX_SHAPES) return;
    this.#values.aim(bytes, start, end);
    if (this.#parse(this.#values, start) !== MISS) return;
    const shape = ['', ' ']
      .map((space) => shapeOf(record, space))
      .find((shape) => shape && compileShapes([shape])(this.#values, start) !== MISS);
    if (!shape) return;
    this.#shapes.push(shape);
    this.#parse = compileShapes(this.#shapes);
  }
}

const readers = new RecentCache<string, JsonReader>(MAX_READERS);

/** This thread's reader for a folder or a topic. It lasts from batch to batch, and so does its optimised code. */
export function jsonReaderFor(name: string): JsonReader {
  return readers.get(name) ?? readers.set(name, new JsonReader());
}
