// The workloads as a user of Millrace would write them.
import { readFileSync } from 'node:fs';
import {
  type Aggregate,
  type Context,
  count,
  type Dataset,
  type DStream,
  fileSource,
  max,
  type OutputMode,
  type State,
  type StreamingContext,
  sliding,
  sum,
  tumbling,
} from 'millrace';
import { kafkaSource } from 'millrace/kafka';
import type { Assignment, WorkloadName } from '../contender.js';
import { BATCH_MS, type NexmarkEvent, START } from '../workloads/nexmark-events.js';
import type { AdEvent } from '../workloads/yahoo.js';
import { words } from './words.js';

/** The batches of a DStream run back to back, so this stands for a second. */
export const INTERVAL_MS = 1;

/** A line of the output, which is CSV. */
export type Row = readonly (string | number)[];

/** Some workloads are written for both APIs. */
export interface Job {
  readonly columns: readonly string[];
  stream?(ssc: StreamingContext, assignment: Assignment): DStream<Row>;
  query?(context: Context, assignment: Assignment): Dataset<Row>;
  readonly outputMode?: OutputMode;
}

const lines = ({ input, filesPerBatch }: Assignment) => fileSource(input, { maxFilesPerBatch: filesPerBatch });

const events = ({ input, filesPerBatch }: Assignment) =>
  fileSource<NexmarkEvent>(input, { format: 'jsonl', maxFilesPerBatch: filesPerBatch });

const runningCounts = (keys: Dataset<string>): Dataset<Row> =>
  keys
    .groupBy((key) => key)
    .agg({ total: count() })
    .map(({ key, total }) => [key, total]);

function topTen(counts: Iterable<[string, number]>): [string, number][] {
  let best: [string, number][] = [];
  for (const count of counts) {
    if (count[1] < (best[9]?.[1] ?? 0)) continue;
    best = [...best, count].sort((a, b) => b[1] - a[1] || (a[0] < b[0] ? -1 : 1)).slice(0, 10);
  }
  return best;
}

function hottest(counts: Iterable<[number, number]>): [number, number][] {
  let best: [number, number][] = [];
  for (const count of counts) {
    const most = best[0]?.[1] ?? 0;
    if (count[1] > most) best = [count];
    else if (count[1] === most) best.push(count);
  }
  return best;
}

interface Leaders {
  bids: number;
  auctions: number[];
}

const mergeLeaders = (a: Leaders, b: Leaders): Leaders =>
  a.bids === b.bids ? { bids: a.bids, auctions: [...a.auctions, ...b.auctions] } : a.bids > b.bids ? a : b;

const mostBids: Aggregate<{ key: number; bids: number }, Leaders, Leaders> = {
  init: () => ({ bids: 0, auctions: [] }),
  add: (leaders, { key, bids }) => (bids < leaders.bids ? leaders : mergeLeaders(leaders, { bids, auctions: [key] })),
  merge: mergeLeaders,
  result: (leaders) => leaders,
};

export const JOBS: Readonly<Record<WorkloadName, Job>> = {
  grep: {
    columns: ['lines'],
    stream: (ssc, assignment) =>
      ssc
        .stream(lines(assignment))
        .filter((line) => line.includes('millrace'))
        .count()
        .map((lines) => [lines]),
  },

  'word-count': {
    columns: ['word', 'total'],
    stream: (ssc, assignment) =>
      ssc
        .stream(lines(assignment))
        .flatMap(words)
        .map((word) => [word, 1])
        .reduceByKey((a, b) => a + b)
        .mapWithState((word, more = 0, state: State<number>): Row => {
          state.update((state.getOption() ?? 0) + more);
          return [word, state.get()];
        }),
    outputMode: 'update',
    query: (context, assignment) => runningCounts(context.readStream(lines(assignment)).flatMap(words)),
  },

  'top-k': {
    columns: ['second', 'word', 'count'],
    stream(ssc, assignment) {
      let second = 0;
      return ssc
        .stream(lines(assignment))
        .flatMap(words)
        .map((word) => [word, 1])
        .reduceByKeyAndWindow((a, b) => a + b, 30 * INTERVAL_MS, INTERVAL_MS, { inverse: (a, b) => a - b })
        .transform((counts) => {
          const at = second++;
          return counts
            .mapPartitions(topTen)
            .repartition(1)
            .mapPartitions(topTen)
            .map(([word, total]) => [at, word, total]);
        });
    },
  },

  yahoo: {
    columns: ['campaign', 'start', 'views'],
    outputMode: 'update',
    query(context, { kafka }) {
      if (!kafka) throw new Error('The Yahoo benchmark needs a broker.');
      const table = readFileSync(kafka.campaigns, 'utf8').trim().split('\n');
      const ads = table.map((line) => line.split(',')).map(([ad, campaign]) => ({ ad, campaign }));
      const { brokers, topic: topics, recordsPerBatch: maxRecordsPerBatch } = kafka;
      return context
        .readStream(kafkaSource<AdEvent>({ brokers, topics, maxRecordsPerBatch, format: 'json' }))
        .filter(({ value }) => value?.event_type === 'view')
        .withWatermark(({ value }) => Number(value?.event_time), '10s')
        .join(ads, { leftKey: ({ value }) => value?.ad_id, rightKey: ({ ad }) => ad })
        .groupBy(([, { campaign }]) => campaign)
        .window(tumbling('10s'))
        .agg({ views: count() })
        .map(({ key, window, views }) => [key ?? '', window.start, views]);
    },
  },

  'running-counts': {
    columns: ['key', 'total'],
    outputMode: 'update',
    query: (context, assignment) => runningCounts(context.readStream(lines(assignment))),
  },

  q1: {
    columns: ['auction', 'bidder', 'euros', 'time'],
    outputMode: 'append',
    query: (context, assignment) =>
      context
        .readStream(events(assignment))
        .filter((event) => event.type === 'bid')
        .map((bid) => [bid.auction, bid.bidder, Math.floor((bid.price * 908) / 1000), bid.dateTime]),
  },

  q5: {
    columns: ['end', 'auction', 'bids'],
    // As in Spark's DStream job, a batch stands for its two seconds of event time.
    stream(ssc, assignment) {
      let batches = 0;
      return ssc
        .stream(events(assignment))
        .filter((event) => event.type === 'bid')
        .map((bid) => [bid.auction, 1])
        .reduceByKey((a, b) => a + b)
        .window(5 * INTERVAL_MS)
        .reduceByKey((a, b) => a + b)
        .transform((counts) => {
          const end = START + ++batches * BATCH_MS;
          return counts
            .mapPartitions(hottest)
            .repartition(1)
            .mapPartitions(hottest)
            .map(([auction, bids]) => [end, auction, bids]);
        });
    },
    outputMode: 'append',
    query: (context, assignment) =>
      context
        .readStream(events(assignment))
        .filter((event) => event.type === 'bid')
        .withWatermark((bid) => bid.dateTime, 0)
        .groupBy((bid) => bid.auction)
        .window(sliding('10s', '2s'))
        .agg({ bids: count() })
        .groupBy()
        .window(tumbling('2s'))
        .agg({ hot: mostBids })
        .flatMap(({ window, hot }) => hot.auctions.map((auction) => [window.end, auction, hot.bids])),
  },

  q8: {
    columns: ['start', 'person', 'name'],
    outputMode: 'append',
    // As in the peers' jobs, one aggregation finds both sides, where a join would read the events twice.
    query: (context, assignment) =>
      context
        .readStream(events(assignment))
        .filter((event) => event.type !== 'bid')
        .withWatermark((event) => event.dateTime, 0)
        .groupBy((event) => (event.type === 'person' ? event.id : event.seller))
        .window(tumbling('10s'))
        .agg({
          name: max((event) => (event.type === 'person' ? event.name : null)),
          auctions: sum((event) => Number(event.type === 'auction')),
        })
        .filter(({ name, auctions }) => name !== null && auctions > 0)
        .map(({ key, window, name }) => [window.start, key, name ?? '']),
  },
};
