// Joins what a backend knows of a job with what its driver has reported.
import { VERSION } from '@millrace/common';
import type { ClusterView, JobSummary, JobView, StreamView, Verdict } from '../api.js';
import type { Backend, JobFacts } from './backend.js';
import { runDetail, type StreamHistory, totalsOf } from './history.js';
import { isWorse, judge } from './verdict.js';

const SAMPLES_JUDGED = 120;
const ROLES = { SOURCE: 'source', TRANSFORM: 'transform', STATE: 'state', OUTPUT: 'output' } as const;

/** Whether the application runs, so that its last report still holds. */
export const isRunning = ({ summary }: JobFacts, appId: string): boolean =>
  summary.applications.some(({ id, state }) => id === appId && (state === 'RUNNING' || state === 'WAITING'));

export const isActive = (job: JobFacts, { report, origin }: StreamHistory): boolean =>
  report.state === 'ACTIVE' && isRunning(job, origin.appId);

/** A driver that ends abruptly has no last word on its streams. */
function stateOf(job: JobFacts, stream: StreamHistory): StreamView['state'] {
  if (stream.report.state !== 'ACTIVE' || isActive(job, stream)) return stream.report.state;
  return job.summary.state === 'FINISHED' || job.summary.state === 'KILLED' ? 'STOPPED' : 'FAILED';
}

export function verdictOn(job: JobFacts, stream: StreamHistory, nowMs: number): Verdict {
  const { report, origin, samples } = stream;
  const last = isRunning(job, origin.appId) ? job.history?.lastReportOf(origin.appId) : undefined;
  return judge({
    stream: stateOf(job, stream) === 'STOPPED' ? { ...report, state: 'STOPPED' } : report,
    samples: samples.last(SAMPLES_JUDGED),
    atMs: last?.report.at ?? nowMs,
    silentMs: last && nowMs - last.receivedAt,
  });
}

/** The streams of a job that has not ended, less those that were stopped, or that a later attempt did not start. */
export function currentStreams({ summary, history }: JobFacts): StreamHistory[] {
  const streams = summary.endedAt === undefined ? [...(history?.streams.values() ?? [])] : [];
  const attempt = Math.max(0, ...streams.map(({ origin }) => origin.attempt));
  return streams.filter(({ report, origin }) => report.state !== 'STOPPED' && origin.attempt === attempt);
}

export function jobSummary(job: JobFacts, nowMs: number): JobSummary {
  const streams = currentStreams(job);
  if (streams.length === 0) return job.summary;
  const verdict = streams
    .map((stream) => {
      const own = verdictOn(job, stream, nowMs);
      return streams.length === 1 ? own : { ...own, detail: `'${stream.report.name}': ${own.detail}` };
    })
    .reduce((worst, next) => (isWorse(next, worst) ? next : worst));
  const rates = streams.map((stream) => (isActive(job, stream) ? (stream.samples.latest?.inputRate ?? 0) : 0));
  return { ...job.summary, verdict, inputRate: rates.reduce((a, b) => a + b, 0) };
}

export function clusterView(backend: Backend, now: number): ClusterView {
  return { ...backend.cluster(), version: VERSION, now, jobs: backend.jobs().map((job) => jobSummary(job, now)) };
}

function streamView(job: JobFacts, stream: StreamHistory, seq: number, nowMs: number): StreamView {
  const { name, isQuery, error, intervalMs, graph, running, sources, receivers } = stream.report;
  const active = isActive(job, stream);
  return {
    ...{ id: name, name, kind: isQuery ? 'query' : 'dstream', error, intervalMs, sources },
    state: stateOf(job, stream),
    verdict: verdictOn(job, stream, nowMs),
    graph: graph.map((operator, id) => ({ ...operator, id, role: ROLES[operator.role] })),
    totals: totalsOf(stream),
    running: active ? running : undefined,
    receivers: active ? receivers : receivers.map((receiver) => ({ ...receiver, state: 'STOPPED' })),
    samples: stream.samples.after(seq),
    batches: stream.batches.after(seq).map(({ runs: _runs, streamId: _streamId, ...summary }) => summary),
  };
}

export function jobView(backend: Backend, id: string, cursor: string | undefined, now: number): JobView {
  const job = backend.job(id);
  const { history, processes, summary } = job;
  const known = history.seqOf(cursor);
  const seq = known ?? 0;
  const running = summary.applications.filter((application) => isRunning(job, application.id));
  return {
    now,
    cursor: history.cursor,
    reset: known === undefined,
    job: jobSummary(job, now),
    reportedAt: history.reportedAt,
    processes: processes.map((process) => ({
      ...process,
      usage: history.processes.get(process.id)?.samples.after(seq) ?? [],
    })),
    streams: Array.from(history.streams.values(), (stream) => streamView(job, stream, seq, now)),
    runs: history.runs.after(seq).map(({ stages: _stages, ...run }) => run),
    activeRuns: running
      .flatMap((app) => history.lastReportOf(app.id)?.report.activeRuns ?? [])
      .map((run) => runDetail(run)),
    events: history.events.after(seq),
  };
}
