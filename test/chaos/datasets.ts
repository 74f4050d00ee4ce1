// The job's Dataset queries, which read the files. To add one, add it here and give it a check in oracle.ts.
import { count, type Dataset, sum, tumbling } from 'millrace';
import { EVENT_TIME, type Event, isLeft, isRight } from './events.js';

export interface DatasetRows {
  /** One for each key and closed window: the count and the sum of the sequence numbers from `start` on. */
  windows: { key: string; start: number; count: number; sum: number };
  /** The sequence numbers of a pair, or of an event that has no partner. */
  pairs: { key: string; left: number | undefined; right: number | undefined };
}

const { delay, window, gap } = EVENT_TIME;

export const withTime = (events: Dataset<Event>): Dataset<Event> => events.withWatermark(({ seq }) => seq, delay);

export const DATASETS: {
  readonly [Name in keyof DatasetRows]: (events: Dataset<Event>) => Dataset<DatasetRows[Name]>;
} = {
  windows: (events) =>
    events
      .groupBy(({ key }) => key)
      .window(tumbling(window))
      .agg({ count: count(), sum: sum(({ seq }) => seq) })
      .map(({ window: { start }, ...totals }) => ({ start, ...totals })),

  pairs: (events) =>
    events
      .filter(({ seq }) => isLeft(seq))
      .fullOuterJoin(
        events.filter(({ seq }) => isRight(seq)),
        { leftKey: ({ key, seq }) => `${key}/${seq + gap}`, rightKey: ({ key, seq }) => `${key}/${seq}`, after: gap },
      )
      .map(([left, right]) => ({ key: (left ?? right)?.key ?? '', left: left?.seq, right: right?.seq })),
};
