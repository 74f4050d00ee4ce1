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

/** One line to the receiver. Ids count from 1. The receiver answers with ids: its position, then its acknowledgements. */
export interface Delivery {
  readonly id: number;
  readonly events: readonly Event[];
}

export function layout(dir: string) {
  return {
    input: join(dir, 'input'),
    checkpoint: join(dir, 'checkpoint'),
    progress: join(dir, 'progress.jsonl'),
    output: (input: InputName, query: string) => join(dir, 'output', `${input}-${query}`),
    sprung: (trap: Trap) => join(dir, `trap-${trap.id}`),
  };
}

export type Layout = ReturnType<typeof layout>;
