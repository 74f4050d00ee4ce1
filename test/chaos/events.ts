// What the senders and the job agree on.
import { join } from 'node:path';

export const INPUTS = ['receiver', 'files'] as const;
export type InputName = (typeof INPUTS)[number];

/** Makes the first task that meets it throw, or spin, once it has changed the key's state. */
export interface Trap {
  readonly id: number;
  readonly spinMs?: number;
}

export interface Event {
  readonly key: string;
  /** Counts from 1 for each key of an input, without gaps. */
  readonly seq: number;
  readonly trap?: Trap;
}

/**
 * In the Dataset queries, an event's time is its sequence number. `delay` is the watermark's, which allows for files
 * that are listed out of order. A left event's partner is the right one that comes `gap` later, some files on.
 */
export const EVENT_TIME = { delay: 40, window: 25, gap: 10 };
export const isLeft = (seq: number): boolean => seq >= 1 && seq % 3 !== 0;
export const isRight = (seq: number): boolean => seq % 5 !== 0;

/** One line to the receiver. Ids count from 1. The receiver answers with ids: its position, then its acknowledgements. */
export interface Delivery {
  readonly id: number;
  readonly events: readonly Event[];
}

export function layout(dir: string) {
  return {
    input: join(dir, 'input'),
    checkpoint: join(dir, 'checkpoint'),
    queryCheckpoint: (query: string) => join(dir, `checkpoint-${query}`),
    progress: join(dir, 'progress.jsonl'),
    output: (input: InputName, query: string) => join(dir, 'output', `${input}-${query}`),
    sprung: (trap: Trap) => join(dir, `trap-${trap.id}`),
  };
}

export type Layout = ReturnType<typeof layout>;
