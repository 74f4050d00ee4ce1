// The job's queries. Each runs on each input. To add one, add it here and give it a check in oracle.ts.
import { existsSync, writeFileSync } from 'node:fs';
import type { DStream, State } from 'millrace';
import { type Event, layout, type Trap } from './events.js';

function spring(trap: Trap, dir: string): void {
  const file = layout(dir).sprung(trap);
  if (existsSync(file)) return;
  writeFileSync(file, '');
  if (trap.spinMs === undefined) throw new Error(`Trap ${trap.id} was sprung.`);
  for (const end = Date.now() + trap.spinMs; Date.now() < end; );
}

export interface Rows {
  /** One for each event. `rank` is the number of the key's events that its state had seen by then. */
  sequences: { key: string; seq: number; rank: number };
  /** One for each key that had events in a batch: the count and the sum of all its sequence numbers so far. */
  totals: { key: string; count: number; sum: number };
}

export type QueryName = keyof Rows;

/** `name` is for the query's stateful operator, and `dir` is the run's folder. */
type Query<Row> = (events: DStream<Event>, name: string, dir: string) => DStream<Row>;

export const QUERIES: { readonly [Name in QueryName]: Query<Rows[Name]> } = {
  sequences: (events, name, dir) =>
    events
      .map((event) => [event.key, event])
      .mapWithState(
        (key, event, state: State<{ rank: number }>) => {
          // The change is made in place, so that a retry which saw a failed attempt's state would count twice.
          const seen = state.getOption() ?? { rank: 0 };
          seen.rank++;
          state.update(seen);
          if (event?.trap) spring(event.trap, dir);
          return event && { key, seq: event.seq, rank: seen.rank };
        },
        { name },
      )
      .checkpoint('2s'),

  totals: (events, name) =>
    events
      .map(({ key, seq }) => [key, { count: 1, sum: seq }])
      .reduceByKey((a, b) => ({ count: a.count + b.count, sum: a.sum + b.sum }))
      .updateStateByKey<{ count: number; sum: number; changed: boolean }>(
        ([more], total) => ({
          count: (total?.count ?? 0) + (more?.count ?? 0),
          sum: (total?.sum ?? 0) + (more?.sum ?? 0),
          changed: more !== undefined,
        }),
        { name },
      )
      .filter(([, { changed }]) => changed)
      .map(([key, { count, sum }]) => ({ key, count, sum })),
};
