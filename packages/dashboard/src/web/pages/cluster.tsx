import type { ClusterView, JobSummary, WorkerView } from '../../api.js';
import { age, bytes, compact, count, moment } from '../format.js';
import { jobLink, useTitle } from '../location.js';
import { Badge, Banner, Figures, Meter, State, Why } from '../parts/status.js';
import { type Column, Table } from '../parts/table.js';
import { clusterFinding, isLive, jobFinding } from '../verdicts.js';

const NAME: Column<JobSummary> = [
  'Application',
  ({ id, name }) => (
    <>
      <a href={jobLink(id)}>
        <b>{name}</b>
      </a>
      <small>{id}</small>
    </>
  ),
  'prose',
];
const STATUS: Column<JobSummary> = [
  'Status',
  (job) => <Badge tone={jobFinding(job).tone}>{jobFinding(job).headline}</Badge>,
];
const ATTEMPTS: Column<JobSummary> = [
  'Driver attempts',
  ({ id, attempts }) => <a href={jobLink(id, 'processes')}>{attempts}</a>,
  'number',
];

function notesOn({ reason, lastFailure }: JobSummary) {
  if (reason || !lastFailure) return reason;
  return `Attempt ${lastFailure.attempt} ended at ${moment(lastFailure.at)}: ${lastFailure.reason}`;
}

function ClusterBanner({ cluster }: { cluster: ClusterView }) {
  const { tone, headline, detail, troubled } = clusterFinding(cluster);
  useTitle(headline);
  return (
    <Banner tone={tone} headline={headline}>
      {detail && <p>{detail}</p>}
      <ul>
        {troubled.slice(0, 10).map((job) => (
          <li key={job.id}>
            <a href={jobLink(job.id)}>
              <b>{job.name}</b>
            </a>
            : {jobFinding(job).headline}. {jobFinding(job).detail}
          </li>
        ))}
        {cluster.workers
          .filter(({ state }) => state !== 'ALIVE')
          .slice(0, 10)
          .map(({ id, state, reason }) => (
            <li key={id}>
              <b>{id}</b> is {state.toLowerCase()}
              {reason && `: ${reason}`}
            </li>
          ))}
      </ul>
    </Banner>
  );
}

export function ClusterPage({ cluster }: { cluster: ClusterView }) {
  const { url, version, now, startedAt, workers, jobs, status } = cluster;
  return (
    <>
      <header>
        <h1>Cluster</h1>
        <p class="muted">
          {url} · version {version} · up {age(now - startedAt)}
        </p>
      </header>
      <ClusterBanner cluster={cluster} />
      {status === 'ALIVE' && (
        <>
          <Capacity workers={workers} jobs={jobs} />
          <Table
            title="Applications"
            rows={jobs.filter(isLive)}
            keyOf={({ id }) => id}
            empty={
              <>
                Nothing is running. Start a job with <code>millrace submit --master {url} app.ts</code>
              </>
            }
            columns={[
              NAME,
              STATUS,
              ['Records/s', ({ inputRate }) => compact(inputRate), 'number'],
              ['Executors', ({ executors }) => count(executors), 'number'],
              ['Cores', ({ cores }) => count(cores), 'number'],
              ATTEMPTS,
              ['Age', ({ submittedAt }) => age(now - submittedAt), 'number'],
              ['Notes', notesOn, 'prose'],
            ]}
          />
          <Workers workers={workers} url={url} />
          <Table
            title="Ended applications"
            rows={jobs.filter((job) => !isLive(job))}
            keyOf={({ id }) => id}
            empty="None has ended."
            columns={[
              NAME,
              STATUS,
              ['Ended', ({ endedAt }) => moment(endedAt)],
              ATTEMPTS,
              ['Why', (job) => <Why {...job} />, 'prose'],
            ]}
          />
        </>
      )}
    </>
  );
}

function Capacity({ workers, jobs }: Pick<ClusterView, 'workers' | 'jobs'>) {
  const alive = workers.filter(({ state }) => state === 'ALIVE');
  const total = (field: 'cores' | 'freeCores' | 'memoryBytes' | 'freeMemoryBytes') =>
    alive.reduce((sum, worker) => sum + worker[field], 0);
  const waiting = jobs.filter(({ state }) => state === 'WAITING').length;
  return (
    <Figures
      items={[
        ['Applications', count(jobs.filter(isLive).length), waiting > 0 ? `(${count(waiting)} waiting)` : ''],
        ['Workers alive', count(alive.length), `of ${count(workers.length)}`],
        ['Cores in use', count(total('cores') - total('freeCores')), `of ${count(total('cores'))}`],
        ['Memory granted', bytes(total('memoryBytes') - total('freeMemoryBytes')), `of ${bytes(total('memoryBytes'))}`],
      ]}
    />
  );
}

function Workers({ workers, url }: { workers: readonly WorkerView[]; url: string }) {
  const share = (free: number, of: number, format: typeof count) => (
    <>
      <Meter used={of - free} of={of} />
      {format(of - free)} of {format(of)}
    </>
  );
  return (
    <Table
      title="Workers"
      rows={workers}
      keyOf={({ id }) => id}
      empty={
        <>
          No worker has joined. Start one with <code>millrace worker {url}</code>
        </>
      }
      columns={[
        [
          'Worker',
          ({ id, address, pid }) => (
            <>
              {id}
              <small>
                {address} · pid {pid}
              </small>
            </>
          ),
          'prose',
        ],
        ['State', ({ state }) => <State state={state} />],
        ['Cores in use', (worker) => worker.state === 'ALIVE' && share(worker.freeCores, worker.cores, count)],
        [
          'Memory granted',
          (worker) => worker.state === 'ALIVE' && share(worker.freeMemoryBytes, worker.memoryBytes, bytes),
        ],
        ['Notes', ({ reason }) => reason, 'prose'],
      ]}
    />
  );
}
