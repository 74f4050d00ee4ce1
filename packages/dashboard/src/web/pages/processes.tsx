import type { JobEvent, JobView, ProcessView, UsageSample } from '../../api.js';
import { bytes, type Format, moment, percent, plural, sentenceCase } from '../format.js';
import { jobLink } from '../location.js';
import { Badge, State, Why } from '../parts/status.js';
import { type Column, Table } from '../parts/table.js';
import { isLive } from '../verdicts.js';

const usage = (heading: string, field: keyof UsageSample, format: Format): Column<ProcessView> => [
  heading,
  (process) => format(process.usage.at(-1)?.[field]),
  'number',
];

export function Processes({ view: { processes }, id }: { view: JobView; id: string }) {
  const whereabouts = ({ workerId, pid, cores }: ProcessView) =>
    [workerId, pid && `pid ${pid}`, cores && plural(cores, 'core')].filter(Boolean).join(' · ');
  const columns: Column<ProcessView>[] = [
    [
      'Process',
      (process) => (
        <>
          <b>{process.label}</b>
          <small>{whereabouts(process)}</small>
        </>
      ),
      'prose',
    ],
    ['State', ({ state }) => <State state={state} />],
    [
      'Started',
      ({ startedAt, endedAt }) => (
        <>
          {moment(startedAt)}
          {endedAt && <small>ended {moment(endedAt)}</small>}
        </>
      ),
    ],
    usage('Memory', 'rssBytes', bytes),
    usage('Heap', 'heapUsedBytes', bytes),
    usage('GC', 'gcShare', percent),
    [
      'Log',
      (process) =>
        process.log && (
          <a href={jobLink(id, 'logs', process.id)} aria-label={`Log of ${process.label}`}>
            Log
          </a>
        ),
    ],
    ['Notes', (process) => <Why {...process} />, 'prose'],
  ];
  const newestFirst = (role: ProcessView['role']) =>
    processes
      .filter((process) => process.role === role)
      .reverse()
      .sort((a, b) => Number(isLive(b)) - Number(isLive(a)));
  return (
    <>
      <Table
        title="Driver attempts"
        rows={newestFirst('driver')}
        keyOf={(row) => row.id}
        columns={columns}
        empty="No driver has been launched."
      />
      <Table
        title="Executors"
        rows={newestFirst('executor')}
        keyOf={(row) => row.id}
        columns={columns}
        empty="No executor has been launched."
      />
    </>
  );
}

const TONES = { info: 'idle', warning: 'warn', error: 'bad' } as const;

export function Events({ events }: { events: readonly JobEvent[] }) {
  return (
    <Table
      title="Events"
      rows={events.toReversed()}
      keyOf={({ at, message }) => `${at} ${message}`}
      empty="Nothing has happened yet."
      columns={[
        ['Time', ({ at }) => moment(at)],
        ['Event', ({ level, kind }) => <Badge tone={TONES[level]}>{sentenceCase(kind)}</Badge>],
        ['What happened', ({ message, error }) => <Why reason={message} error={error} />, 'prose'],
      ]}
    />
  );
}
