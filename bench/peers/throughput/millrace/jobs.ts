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
  type StreamingContext,
  sliding,
  sum,
  tumbling,
} from 'millrace';
import { kafkaSource } from 'millrace/kafka';
import type { Assignment, WorkloadName } from '../contender.js';
import type { NexmarkEvent } from '../workloads/nexmark-events.js';
import type { AdEvent } from '../workloads/yahoo.js';

/** The batches of a DStream run back to back, so this stands for a second. */
export const INTERVAL_MS = 1;

export type Job =
  | { stream(ssc: StreamingContext, assignment: Assignment): DStream<string> }
  | { outputMode: OutputMode; query(context: Context, assignment: Assignment): Dataset<string> };

const lines = ({ input, filesPerBatch }: Assignment) => fileSource(input, { maxFilesPerBatch: filesPerBatch });

const events = ({ input, filesPerBatch }: Assignment) =>
  fileSource<NexmarkEvent>(input, { format: 'jsonl', maxFilesPerBatch: filesPerBatch });

const runningCounts = (keys: Dataset<string>): Dataset<string> =>
  keys
    .groupBy((key) => key)
    .agg({ total: count() })
    .map(({ key, total }) => `${key},${total}`);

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
    stream: (ssc, assignment) =>
      ssc
        .stream(lines(assignment))
        .filter((line) => line.includes('millrace'))
        .count()
        .map(String),
  },

  'word-count': {
    outputMode: 'update',
    query: (context, assignment) =>
      runningCounts(context.readStream(lines(assignment)).flatMap((line) => line.split(' '))),
  },

  'top-k': {
    stream(ssc, assignment) {
      let second = 0;
      return ssc
        .stream(lines(assignment))
        .flatMap((line) => line.split(' '))
        .map((word) => [word, 1])
        .reduceByKeyAndWindow((a, b) => a + b, 30 * INTERVAL_MS, INTERVAL_MS, { inverse: (a, b) => a - b })
        .transform((counts) => {
          const at = second++;
          const best = (all: Iterable<[string, number]>) =>
            [...all].sort(([a, aCount], [b, bCount]) => bCount - aCount || (a < b ? -1 : 1)).slice(0, 10);
          return counts
            .mapPartitions(best)
            .repartition(1)
            .mapPartitions(best)
            .map(([word, total]) => `${at},${word},${total}`);
        });
    },
  },

  yahoo: {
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
        .map(({ key, window, views }) => `${key},${window.start},${views}`);
    },
  },

  'running-counts': {
    outputMode: 'update',
    query: (context, assignment) => runningCounts(context.readStream(lines(assignment))),
  },

  q1: {
    outputMode: 'append',
    query: (context, assignment) =>
      context
        .readStream(events(assignment))
        .filter((event) => event.type === 'bid')
        .map((bid) => `${bid.auction},${bid.bidder},${Math.floor((bid.price * 908) / 1000)},${bid.dateTime}`),
  },

  q5: {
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
        .flatMap(({ window, hot }) => hot.auctions.map((auction) => `${window.end},${auction},${hot.bids}`)),
  },

  q8: {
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
        .map(({ key, window, name }) => `${window.start},${key},${name}`),
  },
};
