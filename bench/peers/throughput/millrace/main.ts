// Runs one of the jobs over the whole input for each pass, with checkpoints and an exactly-once file sink.
import { Context, fileSink, StreamingContext } from 'millrace';
import type { Assignment, Pass, Timing } from '../contender.js';
import { INTERVAL_MS, JOBS, type Row } from './jobs.js';
import { servePasses } from './passes.js';

interface Commit {
  readonly at: number;
  readonly records: number;
}

const api = process.argv.at(-2);
// The input decides the size of a batch, as it does for the peers, and no batch time is skipped.
const context = new Context({ conf: { 'streaming.backpressure.enabled': false, 'streaming.maxLateBatches': 1e9 } });

async function run(assignment: Assignment, { output, checkpoint }: Pass): Promise<Commit[]> {
  const job = JOBS[assignment.workload];
  const sink = fileSink<Row>(output, { format: 'csv', columns: job.columns, header: false });
  if (job.query && api === 'Dataset') {
    const options = { outputMode: job.outputMode, trigger: 'availableNow', checkpoint };
    const query = await job.query(context, assignment).writeStream(sink, options);
    await query.awaitTermination();
    return query.recentProgress.map(({ timestamp, batchDuration, numInputRows }) => ({
      at: Date.parse(timestamp) + batchDuration,
      records: numInputRows,
    }));
  }
  const commits: Commit[] = [];
  const ssc = new StreamingContext({ context, batchInterval: INTERVAL_MS });
  ssc.checkpoint(checkpoint);
  job.stream?.(ssc, assignment).writeTo(sink);
  ssc.addStreamingListener({
    onBatchCompleted({ numRecords }) {
      commits.push({ at: Date.now(), records: numRecords });
      if (numRecords === 0) void ssc.stop();
    },
  });
  await ssc.start();
  await ssc.awaitTermination();
  return commits;
}

function timing({ batches, untimed }: Assignment, all: readonly Commit[]): Timing {
  const commits = all.filter(({ records }) => records > 0);
  const ms = (commits.at(-1)?.at ?? Number.NaN) - (commits[untimed - 1]?.at ?? Number.NaN);
  if (commits.length === batches) return { ms, batches: batches - untimed };
  // The source's own limit on bytes has cut equal batches into smaller ones.
  const sum = (some: readonly Commit[]): number => some.reduce((total, { records }) => total + records, 0);
  return { ms, batches: (batches * sum(commits.slice(untimed))) / sum(commits) };
}

await servePasses(async (assignment, pass) => timing(assignment, await run(assignment, pass)));
await context.stop();
