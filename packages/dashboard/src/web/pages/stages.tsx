// One batch or one job, down to its stages, tasks and errors.
import { type BatchDetail, type RunDetail, routes, type StageView } from '../../api.js';
import { request, usePoll } from '../client.js';
import { bytes, count, duration, moment, plural } from '../format.js';
import { Loaded } from '../parts/loaded.js';
import { ErrorText, Failures, Figures, Meter, State, Why } from '../parts/status.js';
import { Table } from '../parts/table.js';

/** What has ended does not change, and stays on the page after the server has forgotten it. */
const once = () => 'done' as const;

export function BatchPage({ id, seq }: { id: string; seq: number }) {
  const polled = usePoll(() => request<BatchDetail>(routes.batch(id, seq)), once);
  return (
    <Loaded polled={polled}>
      {(batch) => (
        <>
          <header class="row">
            <h2>Batch {batch.batchId}</h2>
            <State state={batch.state} />
            <span class="muted">
              {moment(batch.time)} · driver attempt {batch.attempt}
            </span>
          </header>
          {batch.error && <ErrorText error={batch.error} />}
          <Figures
            items={[
              ['Records', count(batch.records), batch.deadLetters > 0 ? plural(batch.deadLetters, 'dead letter') : ''],
              ['Scheduling delay', duration(batch.schedulingDelayMs)],
              ['Processing time', duration(batch.processingMs)],
              ['Tasks', count(batch.tasks), batch.failedTasks > 0 ? `(${count(batch.failedTasks)} failed)` : ''],
            ]}
          />
          {batch.runs.length === 0 && <p class="empty">This batch ran no tasks.</p>}
          {batch.runs
            .toSorted((a, b) => b.failedTasks - a.failedTasks)
            .map((run) => (
              <Run key={run.id} run={run} />
            ))}
        </>
      )}
    </Loaded>
  );
}

export function RunPage({ id, seq }: { id: string; seq: number }) {
  const polled = usePoll(() => request<RunDetail>(routes.run(id, seq)), once);
  return <Loaded polled={polled}>{(run) => <Run run={run} />}</Loaded>;
}

export function Run({ run }: { run: RunDetail }) {
  return (
    <section class="stack">
      <header class="row">
        <h2>
          Job {run.id}: {run.name}
        </h2>
        <State state={run.state} />
        <span class="muted">{duration(run.durationMs)}</span>
      </header>
      {run.error && <ErrorText error={run.error} />}
      {run.stages.map((stage, index) => (
        <Stage key={index} stage={stage} number={index + 1} />
      ))}
    </section>
  );
}

function Stage({ stage, number }: { stage: StageView; number: number }) {
  const { name, operators, tasks, succeeded, running, failed, partitions, durationMs, shuffleWriteBytes } = stage;
  const slowestMs = Math.max(0, ...tasks.map((task) => task.durationMs));
  const facts = [
    `${count(succeeded)} of ${plural(partitions, 'task')} done`,
    duration(durationMs),
    shuffleWriteBytes > 0 && `${bytes(shuffleWriteBytes)} shuffled`,
    tasks.length < succeeded + running + failed && 'showing the failed, running and slowest',
  ];
  return (
    <Table
      title={
        <>
          Stage {number} <span class="muted">{operators.join(' → ') || name}</span>
        </>
      }
      label={`Tasks of stage ${number}`}
      aside={
        <span class="muted">
          {failed > 0 && (
            <>
              <Failures of={failed} /> failed ·{' '}
            </>
          )}
          {facts.filter(Boolean).join(' · ')}
        </span>
      }
      rows={tasks}
      keyOf={({ id }) => id}
      empty="No task has started."
      columns={[
        ['Partition', ({ partition, attempt }) => `${partition}${attempt > 0 ? `, attempt ${attempt + 1}` : ''}`],
        ['State', ({ state }) => <State state={state} />],
        ['Executor', ({ executorId }) => executorId],
        [
          'Duration',
          (task) => (
            <>
              <Meter used={task.durationMs} of={slowestMs} />
              {duration(task.durationMs)}
            </>
          ),
        ],
        ['Error', ({ error }) => <Why error={error} />, 'prose'],
      ]}
    />
  );
}
