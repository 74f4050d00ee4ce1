// `npm run soak -- --minutes M`. See docs/testing.md.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { errorMessage } from '@millrace/common';
import { Cluster } from '../../test/chaos/cluster.js';
import { QueueSender } from '../../test/chaos/senders.js';
import { waitFor } from '../../test/chaos/wait.js';
import { Gauges } from './gauges.js';
import { Oracle, readJsonLines } from './oracle.js';
import { formatTrend, trendsOf } from './verdict.js';
import { DELIVERY, layout } from './workload.js';

const USAGE = 'Usage: npm run soak -- [--minutes M] [--leak]';
const JOB = fileURLToPath(new URL('./job.ts', import.meta.url));
/** Out of step with snapshots and log files, which come every 10 s, so that samples meet every phase of theirs. */
const SAMPLE_MS = 1700;
/** Probes are few, so that the run's own collections are mostly the natural ones. */
const PROBES = 120;
/** The driver's output reaches this limit during the warm-up, where the default would take hours. */
const WORKER_CONF = { 'worker.logs.maxSize': '64k' };
const JOB_CONF = {
  'streaming.receiver.writeAheadLog.enable': true,
  // Above the input's rate, so that a crowded machine builds no backlog.
  'streaming.backpressure.minRate': 20_000,
};
const SHOWN_PROBLEMS = 8;

function readOptions() {
  const { values } = parseArgs({ options: { minutes: { type: 'string' }, leak: { type: 'boolean' } } });
  const minutes = Number(values.minutes ?? 40);
  if (!(minutes >= 1)) throw new Error(`--minutes takes a number of 1 or more, not '${values.minutes}'.`);
  if (process.platform !== 'linux') throw new Error('The soak reads /proc, so it needs Linux.');
  return { minutes, leak: values.leak ?? false };
}

/** Sends at a steady rate, even when timers are late. The function that it returns stops it, and gives the total. */
function feed(queue: QueueSender): () => number {
  const startMs = Date.now();
  let sent = 0;
  const timer = setInterval(() => {
    while (sent < ((Date.now() - startMs) / DELIVERY.everyMs) * DELIVERY.events)
      queue.send(Array.from({ length: DELIVERY.events }, () => ({ key: '', seq: sent++ })));
  }, DELIVERY.everyMs);
  return () => {
    clearInterval(timer);
    return sent;
  };
}

/** Resolves to what is wrong. */
async function soak(dir: string, { minutes, leak }: ReturnType<typeof readOptions>): Promise<string[]> {
  const paths = layout(dir);
  const durationMs = minutes * 60_000;
  const gauges = new Gauges(dir, paths, Math.max(SAMPLE_MS, Math.round(durationMs / PROBES) - 137));
  const cluster = new Cluster(paths.cluster, 2, {}, WORKER_CONF);
  const queue = new QueueSender();
  const oracle = new Oracle(paths);
  const [port] = await Promise.all([queue.listen(), cluster.start()]);
  const program = [JOB, dir, String(port), ...(leak ? ['leak'] : [])];
  await cluster.submit(JOB_CONF, program);
  await waitFor('a first batch', () => existsSync(paths.batches));
  await waitFor('two executors', async () => (await cluster.isWhole()) && cluster.executors.length === 2);
  gauges.watch(cluster);

  const startMs = Date.now();
  const stopFeeding = feed(queue);
  for (; Date.now() < startMs + durationMs; await sleep(SAMPLE_MS)) {
    oracle.consume();
    gauges.sample();
  }
  const sent = stopFeeding();
  const batches = readJsonLines(paths.batches).length;
  const trends = trendsOf(gauges.all(), startMs, startMs + durationMs);
  console.log('The median of each eighth of the run, or for a folder its peak. The last is compared with the third.');
  for (const trend of trends) console.log(formatTrend(trend));
  console.log(`\n${batches} batches and ${sent} received records in ${minutes} minutes.`);

  await waitFor('the last sessions to end', () => {
    oracle.consume();
    return oracle.eventsInSessions >= sent;
  });
  await cluster.close();

  return [
    ...oracle.problems(sent, durationMs).slice(0, SHOWN_PROBLEMS),
    ...trends.flatMap(({ isFlat, measure, subject }) => (isFlat ? [] : [`${subject}: ${measure} did not stay flat`])),
  ];
}

// The cluster's processes are killed on exit, which these signals would skip.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));

let options: ReturnType<typeof readOptions>;
try {
  options = readOptions();
} catch (error) {
  console.error(`${errorMessage(error)}\n${USAGE}`);
  process.exit(2);
}
const dir = mkdtempSync(join(tmpdir(), 'millrace-soak-'));
console.log(`Soaking for ${options.minutes} minutes in ${dir}`);
const problems = await soak(dir, options).catch((error: unknown) => [errorMessage(error)]);
if (problems.length > 0) {
  console.log(`${problems.join('\n')}\nIt FAILED. The samples, logs and checkpoints are in ${dir}`);
  process.exit(1);
}
console.log('The output is exact, and everything stayed flat.');
rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
process.exit(0);
