// The programs that run on the simulated cluster. They use the public API alone.
import {
  Context,
  count,
  type Dataset,
  type DStream,
  fileSink,
  type State,
  StreamingContext,
  sum,
  tumbling,
} from 'millrace';
import { sleep } from './cluster.js';
import type { Feed, Numbered } from './feed.js';
import { CHECKPOINT, isQuery, OUTPUT, type OutputName, type Setup } from './setup.js';
import { programs } from './stand-ins/spawn.js';
import { world } from './world/world.js';

/** Each record is in this many windows. */
export const WINDOWS_PER_RECORD = 2;
export const PLANNED_FAILURE = 'A planned failure.';

/** How many of the next calls of the job's own code will throw. */
export const traps = { armed: 0 };

type QueryName = 'updates' | 'closed' | 'pairs';

interface Total {
  count: number;
  sum: number;
}

function spring(): void {
  if (traps.armed === 0) return;
  traps.armed--;
  refuse();
}

function refuse(): never {
  throw new Error(PLANNED_FAILURE);
}

const add = (a: Total, b: Total): Total => ({ count: a.count + b.count, sum: a.sum + b.sum });
const totalsOf = (records: DStream<Numbered>) => records.map(({ key, seq }) => [key, { count: 1, sum: seq }]);

const STREAMS: Record<
  Exclude<OutputName, QueryName>,
  (records: DStream<Numbered>, intervalMs: number) => DStream<object>
> = {
  ranks: (records) =>
    records
      .map(({ key, seq }) => [key, seq])
      .mapWithState((key, seq, state: State<{ rank: number }>) => {
        // The change is made in place, so that a retry which saw a failed attempt's state would count twice.
        const seen = state.getOption() ?? { rank: 0 };
        seen.rank++;
        state.update(seen);
        spring();
        return { key, seq, rank: seen.rank };
      })
      .checkpoint('2s'),
  totals: (records) =>
    totalsOf(records)
      .reduceByKey(add)
      .updateStateByKey<Total & { changed: boolean }>(([more], total) => {
        spring();
        return { ...add(total ?? { count: 0, sum: 0 }, more ?? { count: 0, sum: 0 }), changed: more !== undefined };
      })
      .filter(([, { changed }]) => changed)
      .map(([key, { count, sum }]) => ({ key, count, sum })),
  // Even records reach the output, and odd ones the dead letters.
  sorted: (records) => records.map((record) => (record.seq % 2 === 0 ? record : refuse())),
  windows: (records, intervalMs) =>
    totalsOf(records)
      .reduceByKeyAndWindow(add, 2 * WINDOWS_PER_RECORD * intervalMs, 2 * intervalMs)
      .map(([key, total]) => ({ key, ...total })),
};

const TOTALS = {
  count: count(),
  sum: sum(({ seq }: Numbered) => {
    spring();
    return seq;
  }),
};

const QUERIES: Record<QueryName, (records: Dataset<Numbered>) => Dataset<object>> = {
  updates: (records) => records.groupBy(({ key }) => key).agg(TOTALS),
  closed: (records) =>
    records
      .groupBy(({ key }) => key)
      .window(tumbling(3))
      .agg(TOTALS)
      .map(({ key, window, count, sum }) => ({ key, seq: window.start, count, sum })),
  // Each odd record with the next of its key, if that comes soon enough. Otherwise each comes out alone.
  pairs: (records) =>
    records
      .filter(({ seq }) => seq % 2 === 1)
      .fullOuterJoin(
        records.filter(({ seq }) => seq % 2 === 0),
        { leftKey: ({ key, seq }) => [key, seq + 1], rightKey: ({ key, seq }) => [key, seq], after: 4 },
      )
      .flatMap((pair) => pair.flatMap((record) => record ?? [])),
};

const sinkFor = (name: OutputName | 'letters') => fileSink<object>(`${OUTPUT}/${name}`, { format: 'jsonl' });

async function runStreams({ outputs, intervalMs }: Setup, feed: Feed, isBroken: boolean): Promise<void> {
  const ssc = new StreamingContext({ batchInterval: intervalMs }).checkpoint(CHECKPOINT);
  const records = ssc.stream(feed.source());
  for (const name of outputs) STREAMS[name as keyof typeof STREAMS](records, intervalMs).writeTo(sinkFor(name));
  if (outputs[0] === 'sorted') ssc.deadLetters(sinkFor('letters'));
  if (isBroken) records.foreachRDD(refuse);
  await ssc.start();
  await ssc.awaitTermination();
}

async function runQuery({ outputs: [name], intervalMs }: Setup, feed: Feed): Promise<void> {
  const context = new Context();
  const records = context.readStream(feed.source()).withWatermark(({ at }) => at, 2);
  const outputMode = name === 'updates' ? 'update' : 'append';
  const rows = QUERIES[name as QueryName](records);
  const query = await rows.writeStream(sinkFor(name), { outputMode, trigger: intervalMs, checkpoint: CHECKPOINT });
  await query.awaitTermination();
  await context.stop();
}

async function runNeighbour(): Promise<void> {
  const numbers = new Context().parallelize([1, 2, 3, 4, 5, 6], 3).cache();
  for (;;) {
    const sums = await numbers
      .map((n) => [n % 2, n])
      .reduceByKey((a, b) => a + b)
      .collect();
    if (sums.sort().join(' ') !== '0,12 1,9') world.violate('results are right', `a batch job gave ${sums.join(' ')}`);
    await sleep(1500);
  }
}

export function installPrograms(setup: Setup, feed: Feed): void {
  traps.armed = 0;
  programs.set('job', () => (isQuery(setup) ? runQuery(setup, feed) : runStreams(setup, feed, false)));
  programs.set('broken', () => runStreams(setup, feed, true));
  programs.set('neighbour', runNeighbour);
}
