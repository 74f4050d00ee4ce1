import { useState } from 'preact/hooks';
import type { BatchSummary, JobView, StreamView } from '../../api.js';
import { count, duration, moment } from '../format.js';
import { jobLink } from '../location.js';
import { Failures, Meter, State, Why } from '../parts/status.js';
import { Table } from '../parts/table.js';
import { Run } from './stages.js';

export function Batches({ view, id }: { view: JobView; id: string }) {
  return (
    <>
      {view.streams.map((stream) => (
        <BatchTable
          key={stream.id}
          stream={stream}
          id={id}
          now={view.now}
          title={view.streams.length > 1 ? `Batches of ${stream.name}` : 'Batches'}
        />
      ))}
      <Runs view={view} id={id} />
    </>
  );
}

function BatchTable({ stream, id, now, title }: { stream: StreamView; id: string; now: number; title: string }) {
  const { intervalMs, running } = stream;
  const [paused, setPaused] = useState<readonly BatchSummary[]>();
  const [onlyProblems, setOnlyProblems] = useState(false);
  const isSlow = ({ processingMs }: BatchSummary) => processingMs > (intervalMs ?? Number.POSITIVE_INFINITY);
  const hasProblem = (batch: BatchSummary) =>
    batch.state === 'FAILED' || batch.failedTasks + batch.deadLetters > 0 || isSlow(batch);
  const processing = (batch: BatchSummary) => (
    <>
      {intervalMs && <Meter used={batch.processingMs} of={intervalMs} tone={isSlow(batch) ? 'bad' : undefined} />}
      {duration(batch.processingMs)}
      {isSlow(batch) && <span class="error"> slow</span>}
    </>
  );
  return (
    <Table
      title={title}
      rows={(paused ?? stream.batches).filter((batch) => !onlyProblems || hasProblem(batch)).reverse()}
      keyOf={({ seq }) => seq}
      empty={onlyProblems ? 'No recent batch has had a problem.' : 'No batch has ended yet.'}
      aside={
        <div class="row">
          {running && now - running.startedAt > 3000 && (
            <b>
              Batch {running.batchId} has been running for {duration(now - running.startedAt)}
            </b>
          )}
          <label>
            <input type="checkbox" checked={onlyProblems} onChange={() => setOnlyProblems(!onlyProblems)} /> Only
            problems
          </label>
          <button type="button" onClick={() => setPaused(paused ? undefined : stream.batches)}>
            {paused ? 'Resume' : 'Pause'}
          </button>
        </div>
      }
      columns={[
        ['Batch', ({ seq, batchId }) => <a href={jobLink(id, 'batches', seq)}>Batch {batchId}</a>],
        ['State', ({ state }) => <State state={state} />],
        ['Time', ({ time }) => moment(time)],
        ['Records', ({ records }) => count(records), 'number'],
        ['Delay', ({ schedulingDelayMs }) => duration(schedulingDelayMs), 'number'],
        ['Processing', processing],
        ['Tasks', ({ tasks }) => count(tasks), 'number'],
        ['Failed tasks', ({ failedTasks }) => <Failures of={failedTasks} />, 'number'],
        [
          'Notes',
          ({ error, deadLetters }) => (
            <Why error={error} reason={deadLetters > 0 ? `Dead letters: ${count(deadLetters)}` : undefined} />
          ),
          'prose',
        ],
      ]}
    />
  );
}

/** The actions outside any batch, and those that are running long enough to be worth a look. */
export function Runs({ view: { runs, activeRuns, streams }, id }: { view: JobView; id: string }) {
  return (
    <>
      {activeRuns
        .filter(({ durationMs }) => streams.length === 0 || durationMs > 3000)
        .map((run) => (
          <Run key={run.id} run={run} />
        ))}
      {(runs.length > 0 || streams.length === 0) && (
        <Table
          title="Jobs"
          rows={runs.toReversed()}
          keyOf={({ seq }) => seq}
          empty="No job has ended yet."
          columns={[
            [
              'Job',
              (run) => (
                <a href={jobLink(id, 'runs', run.seq)}>
                  Job {run.id}: {run.name}
                </a>
              ),
              'prose',
            ],
            ['State', ({ state }) => <State state={state} />],
            ['Started', ({ startedAt }) => moment(startedAt)],
            ['Duration', ({ durationMs }) => duration(durationMs), 'number'],
            ['Tasks', ({ tasks }) => count(tasks), 'number'],
            ['Failed tasks', ({ failedTasks }) => <Failures of={failedTasks} />, 'number'],
            ['Error', ({ error }) => <Why error={error} />, 'prose'],
          ]}
        />
      )}
    </>
  );
}
