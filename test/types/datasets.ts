// Compiled, never run. Each `is` states an inferred type exactly, and each expected error is a misuse.
import {
  type Aggregate,
  avg,
  Context,
  count,
  countDistinct,
  type Dataset,
  fileSource,
  first,
  foreachBatchSink,
  type GroupState,
  max,
  memorySink,
  session,
  sum,
  type TimeWindow,
  topK,
  tumbling,
} from 'millrace';
import { runQuery } from 'millrace/testing';
import { is } from './is.js';

interface Click {
  page: string;
  time: string;
  bytes: number;
  score?: number;
}

const context = new Context();
const clicks = context
  .readStream(fileSource<Click>('clicks', { format: 'jsonl' }))
  .withWatermark((click) => click.time, '10s');
const byPage = clicks.groupBy((click) => click.page);

const views = byPage.window(tumbling('1m')).agg({ views: count(), bytes: sum((click) => click.bytes) });
is<Dataset<{ key: string; window: TimeWindow; views: number; bytes: number }>>()(views);
await views.writeStream(
  foreachBatchSink(async (rdd) => is<number[]>()(await rdd.map((row) => row.bytes).collect())),
  { outputMode: 'append', trigger: '1s' },
);

const anyLarge: Aggregate<Click, boolean, boolean> = {
  init: () => false,
  add: (seen, click) => seen || click.bytes > 9,
  merge: (a, b) => a || b,
  result: (seen) => seen,
};
is<
  Dataset<{
    key: string;
    mean: number;
    maybe: number | null;
    latest: string;
    opened: string;
    times: number;
    top: Click[];
    anyLarge: boolean;
  }>
>()(
  byPage.agg({
    mean: avg((click) => click.bytes),
    maybe: avg((click) => click.score),
    latest: max((click) => click.time),
    opened: first((click) => click.time),
    times: countDistinct((click) => click.time),
    top: topK(3, (click) => click.bytes),
    anyLarge,
  }),
);
is<Dataset<{ key: [string, number]; window: TimeWindow; n: number }>>()(
  clicks
    .groupBy((click) => [click.page, click.bytes])
    .window(session('30m'))
    .agg({ n: count() }),
);

const titles = new Map([['/', 'Home']]);
is<Dataset<[Click, [string, string] | undefined]>>()(
  clicks.leftOuterJoin(titles, { leftKey: (click) => click.page, rightKey: ([page]) => page }),
);
is<Dataset<[Click, Click]>>()(clicks.join(clicks, { leftKey: (a) => a.page, rightKey: (b) => b.page, within: '1m' }));
is<Dataset<[string, number]>>()(
  byPage.flatMapGroupsWithState((page, rows, state: GroupState<number>) => [[page, rows.length + state.get()]]),
);
is<{ key: string; n: number }[][]>()(
  await runQuery([['a']], (words) => words.groupBy((word) => word).agg({ n: count() })),
);

// @ts-expect-error A page is no number.
byPage.agg({ total: sum((click) => click.page) });
// @ts-expect-error There is no such field.
views.map((row) => row.clicks);
// @ts-expect-error Only a windowed row has a window.
byPage.agg({ n: count() }).map((row) => row.window);
// @ts-expect-error It may be undefined.
clicks.withEventTime((click) => click.score);
// @ts-expect-error The keys differ.
clicks.join(clicks, { leftKey: (a) => a.page, rightKey: (b) => b.bytes });
// @ts-expect-error There is no such mode.
await views.writeStream(memorySink(), { outputMode: 'upsert' });
