// What all of an application's pages share: its name, its verdict, the buttons that end it, and the tabs.
import { useState } from 'preact/hooks';
import { type JobView, routes } from '../../api.js';
import { request, usePoll } from '../client.js';
import { age, moment } from '../format.js';
import { withHistory } from '../history.js';
import { jobLink, useTitle } from '../location.js';
import { EndButton } from '../parts/end-button.js';
import { Loaded, NoSuchPage } from '../parts/loaded.js';
import { Banner, ErrorText } from '../parts/status.js';
import { isLive, jobFinding } from '../verdicts.js';
import { Batches } from './batches.js';
import { Logs } from './logs.js';
import { Overview } from './overview.js';
import { Events, Processes } from './processes.js';
import { BatchPage, RunPage } from './stages.js';

/** Drivers report about once a second. */
const STALE_MS = 10_000;
/** How long a problem stays beside the verdict. */
const RECENT_MS = 15 * 60_000;

export function JobPage({ id, path }: { id: string; path: string[] }) {
  const polled = usePoll<JobView>(async (before) => withHistory(before, await request(routes.job(id, before?.cursor))));
  return (
    <Loaded polled={polled}>
      {(view) => (
        <>
          <Heading view={view} />
          <JobVerdict view={view} id={id} />
          <Tabs view={view} id={id} current={path[0] === 'runs' ? 'batches' : path[0]} />
          <Section view={view} id={id} path={path} />
        </>
      )}
    </Loaded>
  );
}

function Heading({ view: { job, now } }: { view: JobView }) {
  const [asked, setAsked] = useState<string>();
  return (
    <header class="row spread">
      <div>
        <h1>{job.name}</h1>
        <p class="muted">
          {job.deployMode !== 'local' && (
            <>
              <a href="#/">Cluster</a> /{' '}
            </>
          )}
          {job.id} · {job.deployMode} mode{job.supervised && ', supervised'} ·{' '}
          {job.endedAt ? `ended ${moment(job.endedAt)}` : `submitted ${age(now - job.submittedAt)} ago`}
        </p>
      </div>
      {isLive(job) && (
        <div class="row">
          <span class="muted" role="status">
            {asked}
          </span>
          <EndButton job={job} how="stop" onAccepted={() => setAsked('Stopping…')} />
          <EndButton job={job} how="kill" onAccepted={() => setAsked('Killing…')} />
        </div>
      )}
    </header>
  );
}

function JobVerdict({ view: { job, now, reportedAt, events }, id }: { view: JobView; id: string }) {
  const { tone, headline, detail } = jobFinding(job);
  useTitle(`${headline} · ${job.name}`);
  const silentMs = isLive(job) && reportedAt ? now - reportedAt : 0;
  const problems = isLive(job) ? events.filter(({ level, at }) => level !== 'info' && now - at < RECENT_MS) : [];
  const latest = problems.at(-1);
  const error = job.error ?? (job.state === 'WAITING' ? job.lastFailure?.error : undefined);
  return (
    <Banner tone={silentMs > STALE_MS && tone === 'good' ? 'warn' : tone} headline={headline}>
      {detail && <p>{detail}</p>}
      {error && <ErrorText error={error} />}
      {silentMs > STALE_MS && (
        <p>
          <b>The figures below are {age(silentMs)} old:</b> the driver has not reported since {moment(reportedAt)}.
        </p>
      )}
      {latest && (
        <p class="muted">
          Latest problem, {age(now - latest.at)} ago: {latest.message}{' '}
          {latest.error?.message.split('\n')[0]?.slice(0, 200)} <a href={jobLink(id, 'events')}>All events</a>
        </p>
      )}
    </Banner>
  );
}

function Tabs({ view, id, current }: { view: JobView; id: string; current: string | undefined }) {
  const tabs: [label: string, section?: string][] = [
    ['Overview'],
    [view.streams.length > 0 ? 'Batches' : 'Jobs', 'batches'],
    ['Processes', 'processes'],
    ['Events', 'events'],
    ['Logs', 'logs'],
  ];
  return (
    <nav class="tabs" aria-label="Application">
      {tabs.map(([label, section]) => (
        <a
          key={section ?? ''}
          href={section ? jobLink(id, section) : jobLink(id)}
          aria-current={section === current ? 'page' : undefined}
        >
          {label}
        </a>
      ))}
    </nav>
  );
}

function Section({ view, id, path: [section, item] }: { view: JobView; id: string; path: string[] }) {
  switch (section) {
    case undefined:
      return <Overview view={view} id={id} />;
    case 'batches':
      return item ? <BatchPage key={item} id={id} seq={Number(item)} /> : <Batches view={view} id={id} />;
    case 'runs':
      return <RunPage key={item} id={id} seq={Number(item)} />;
    case 'processes':
      return <Processes view={view} id={id} />;
    case 'events':
      return <Events events={view.events} />;
    case 'logs':
      return <Logs processes={view.processes} id={id} chosen={item} />;
    default:
      return <NoSuchPage />;
  }
}
