// Counts by key and window until the given number of windows have closed, and notes what the query holds on the way.
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { Context, count, foreachBatchSink, tumbling } from 'millrace';
import type { Footprint } from '../state.js';
import { numbers } from './numbers.js';

const checkpoint = process.argv[2] ?? '';
const windows = Number(process.argv[3]);
/** Batches are large enough that changes bring snapshots on, not the clock, so the checkpoint's cycle is steady. */
const [KEYS, ROWS_PER_WINDOW, WINDOWS_PER_BATCH, SAMPLES] = [100, 200, 50, 20];

function liveHeapMb(): number {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return getHeapStatistics().used_heap_size / 2 ** 20;
}

function sizeOf(path: string): number {
  const entry = statSync(path, { throwIfNoEntry: false });
  if (!entry?.isDirectory()) return entry?.size ?? 0;
  return readdirSync(path).reduce((total, name) => total + sizeOf(join(path, name)), 0);
}

const context = new Context();
let [available, closed, rows, checkpointKb] = [0, 0, 0, 0];
context.streams.addListener({
  onQueryProgress({ progress }) {
    rows = Math.max(rows, progress.stateOperators[0]?.numRowsTotal ?? 0);
    checkpointKb = Math.max(checkpointKb, sizeOf(checkpoint) / 1024);
  },
});
const query = await context
  .readStream(numbers(() => available, WINDOWS_PER_BATCH * ROWS_PER_WINDOW))
  .withWatermark((n) => n, ROWS_PER_WINDOW)
  // Each window has keys of its own, so that a key which is left behind shows too.
  .groupBy((n) => `${Math.floor(n / ROWS_PER_WINDOW)}/${n % KEYS}`)
  .window(tumbling(ROWS_PER_WINDOW))
  .agg({ n: count() })
  .writeStream(
    foreachBatchSink(async (rows) => {
      closed += await rows.filter(({ n }) => n === ROWS_PER_WINDOW / KEYS).count();
    }),
    { checkpoint },
  );

const footprints: Footprint[] = [];
for (let sample = 1; sample <= SAMPLES; sample++) {
  available = ((windows * sample) / SAMPLES + 2) * ROWS_PER_WINDOW;
  await query.processAllAvailable();
  const [taskHeapMb = Number.NaN] = await context.parallelize([0], 1).map(liveHeapMb).collect();
  footprints.push({ rows, checkpointKb, driverHeapMb: liveHeapMb(), taskHeapMb });
  [rows, checkpointKb] = [0, 0];
}
if (closed !== windows * KEYS) throw new Error(`${closed} right rows came out, not ${windows * KEYS}.`);
console.log(JSON.stringify(footprints));
await context.stop();
