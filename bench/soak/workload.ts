// What the soak's sender, job and oracle agree on. An event is a number, and they count from 0.
import { join } from 'node:path';

export const BATCH_MS = 100;
export const DELIVERY = { everyMs: 20, events: 20 };

/** Events come in cohorts, each with keys of its own, so keys never stop arriving and leaving. */
export const COHORT = { events: 2000, users: 100, pages: 5 };
export const userOf = (id: number): number => Math.floor(id / COHORT.events) * COHORT.users + (id % COHORT.users);
export const pageOf = (id: number): string => `${Math.floor(id / COHORT.events)}/${id % COHORT.pages}`;

export const SESSION_TIMEOUT_MS = 5000;
export const WINDOW = { lengthMs: 5000, slideMs: 1000 };

/** The Dataset reads `rateSource`. Each event comes twice, and its number is its event time. */
export const RATE = { rowsPerSecond: 500, window: 500, delay: 1000 };

export interface Totals {
  readonly count: number;
  readonly sum: number;
}

export interface Rows {
  /** When a user times out. A stalled machine may cut a user's events into several sessions. */
  sessions: Totals & { readonly user: number };
  /** For each page with events in the sliding window that ends at the batch time. */
  windows: Totals & { readonly page: string; readonly time: number };
  /** For each page and closed window of event time. */
  closed: Totals & { readonly page: string; readonly start: number };
}

/** The driver notes one for each commit. */
export interface BatchNote {
  readonly time: number;
  readonly records: number;
}

export function layout(dir: string) {
  return {
    cluster: join(dir, 'cluster'),
    checkpoint: join(dir, 'checkpoint'),
    queryCheckpoint: join(dir, 'query-checkpoint'),
    batches: join(dir, 'batches.jsonl'),
    output: (name: keyof Rows | '') => join(dir, 'output', name),
  };
}

export type Layout = ReturnType<typeof layout>;
