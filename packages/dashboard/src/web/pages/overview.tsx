import { useState } from 'preact/hooks';
import type { JobView, ProcessView, StreamSample, StreamView, UsageSample } from '../../api.js';
import { bytes, compact, count, duration, moment, percent, plural, UNKNOWN } from '../format.js';
import { jobLink } from '../location.js';
import { Chart } from '../parts/chart.js';
import { OperatorGraph } from '../parts/graph.js';
import { Badge, ErrorText, State } from '../parts/status.js';
import { Table } from '../parts/table.js';
import { findingOf, isLive } from '../verdicts.js';
import { Runs } from './batches.js';

const SPANS_MINUTES = [1, 5, 30];
const MAX_LINES = 8;

export function Overview({ view, id }: { view: JobView; id: string }) {
  const [minutes, setMinutes] = useState(5);
  // Counted back from the last report, so that a job that died in the night still shows its last minutes.
  const since = (view.reportedAt ?? view.now) - minutes * 60_000;
  if (view.reportedAt === undefined && view.processes.every(({ usage }) => usage.length === 0)) {
    return (
      <p class="empty">
        {isLive(view.job) ? 'The driver has not reported yet.' : 'There are no figures from this application.'} See its{' '}
        <a href={jobLink(id, 'processes')}>processes</a> and <a href={jobLink(id, 'logs')}>logs</a>.
      </p>
    );
  }
  const span = (
    <select
      aria-label="Time span of the charts"
      value={minutes}
      onChange={(event) => setMinutes(Number(event.currentTarget.value))}
    >
      {SPANS_MINUTES.map((n) => (
        <option key={n} value={n}>
          Last {plural(n, 'minute')}
        </option>
      ))}
    </select>
  );
  return (
    <>
      {view.streams.length === 0 && <Runs view={view} id={id} />}
      {view.streams.map((stream, index) => (
        <section class="stack" key={stream.id}>
          <header class="row spread">
            <StreamHeading stream={stream} several={view.streams.length > 1} />
            {index === 0 && span}
          </header>
          {stream.error && <ErrorText error={stream.error} />}
          <StreamCharts stream={stream} since={since} />
          {stream.graph.length > 0 && <OperatorGraph operators={stream.graph} />}
          <Inputs stream={stream} />
        </section>
      ))}
      <header class="row spread">
        <h2>Memory and CPU</h2>
        {view.streams.length === 0 && span}
      </header>
      <UsageCharts processes={view.processes} since={since} />
    </>
  );
}

function StreamHeading({ stream, several }: { stream: StreamView; several: boolean }) {
  const { name, state, intervalMs, totals, verdict } = stream;
  const facts = [
    intervalMs ? `A batch every ${duration(intervalMs)}` : 'A batch whenever there is input',
    plural(totals.batches, 'batch', 'batches'),
    plural(totals.records, 'record'),
    totals.deadLetters > 0 && plural(totals.deadLetters, 'dead letter'),
    totals.lateRows > 0 && plural(totals.lateRows, 'late row'),
  ];
  return (
    <div>
      {several && (
        <div class="row">
          <h2>{name}</h2>
          {state === 'ACTIVE' ? (
            <Badge tone={findingOf(verdict).tone}>{verdict.headline}</Badge>
          ) : (
            <State state={state} />
          )}
        </div>
      )}
      <p class="muted">{facts.filter(Boolean).join(' · ')}</p>
    </div>
  );
}

function plotOf(samples: readonly StreamSample[]) {
  // The lines break where the driver was down, so that an outage does not look like steady work.
  const points = samples.flatMap((sample, index) =>
    sample.attempt === (samples[index - 1] ?? sample).attempt
      ? [{ at: sample.at, sample }]
      : [
          { at: sample.at - 1, sample: undefined },
          { at: sample.at, sample },
        ],
  );
  const times = points.map(({ at }) => at);
  const line = (label: string, pick: (sample: StreamSample) => number | undefined) => ({
    label,
    values: points.map(({ sample }) => (sample ? pick(sample) : null)),
  });
  return { times, line };
}

function StreamCharts({ stream, since }: { stream: StreamView; since: number }) {
  const samples = stream.samples.filter(({ at }) => at >= since);
  const { times, line } = plotOf(samples);
  const ofBatches = (label: string, field: 'processingMs' | 'maxProcessingMs' | 'schedulingDelayMs') =>
    line(label, (sample) => (sample.batches > 0 ? sample[field] : undefined));
  const lacking = (why: string) => (samples.length > 0 ? why : undefined);
  const last = samples.at(-1);
  const sized = samples.some(({ stateBytes }) => stateBytes !== undefined);
  const processing = [
    ofBatches('Per batch', 'processingMs'),
    ...(samples.filter(({ batches }) => batches > 1).length > samples.length / 2
      ? [ofBatches('Slowest', 'maxProcessingMs')]
      : []),
    ...(stream.intervalMs ? [{ ...line('Interval', () => stream.intervalMs), limit: true }] : []),
  ];
  return (
    <div class="charts">
      <Chart
        title="Input rate"
        times={times}
        format={compact}
        headline={`${compact(last?.inputRate)}/s`}
        series={[line('Records a second', ({ inputRate }) => inputRate)]}
      />
      <Chart title="Processing time" times={times} format={duration} series={processing} />
      <Chart
        title="Scheduling delay"
        times={times}
        format={duration}
        series={[ofBatches('Wait before a batch starts', 'schedulingDelayMs')]}
      />
      <Chart
        title="Source lag"
        times={times}
        format={compact}
        series={[line('Records waiting', ({ lag }) => lag)]}
        empty={lacking('These sources cannot tell how much is waiting.')}
      />
      <Chart
        title="Watermark"
        times={times}
        format={duration}
        headline={moment(last?.watermark)}
        series={[
          line('Behind the clock by', ({ at, watermark }) => (watermark === undefined ? undefined : at - watermark)),
        ]}
        empty={lacking('This stream has no watermark.')}
      />
      <Chart
        key={sized}
        title="State size"
        times={times}
        format={sized ? bytes : compact}
        headline={last?.stateRows === undefined ? undefined : plural(last.stateRows, 'row')}
        series={[sized ? line('Size', ({ stateBytes }) => stateBytes) : line('Rows', ({ stateRows }) => stateRows)]}
        empty={lacking('This stream reports no state.')}
      />
    </div>
  );
}

function Inputs({ stream: { sources, receivers } }: { stream: StreamView }) {
  return (
    <>
      <Table
        title="Sources"
        rows={sources}
        keyOf={(source) => sources.indexOf(source)}
        empty="No source has reported yet."
        columns={[
          ['Source', ({ name }) => name, 'prose'],
          ['Kind', ({ kind }) => kind],
          ['Records', ({ records }) => count(records), 'number'],
          ['Waiting', ({ lag }) => count(lag), 'number'],
        ]}
      />
      {receivers.length > 0 && (
        <Table
          title="Receivers"
          rows={receivers}
          keyOf={(receiver) => receivers.indexOf(receiver)}
          empty=""
          columns={[
            ['Receiver', ({ name }) => name, 'prose'],
            ['State', ({ state }) => <State state={state} />],
            ['Executor', ({ executorId }) => executorId ?? UNKNOWN],
            ['Restarts', ({ restarts }) => count(restarts), 'number'],
            [
              'Last error',
              ({ lastError, lastErrorAt }) =>
                lastError && (
                  <>
                    <span class="error">{lastError}</span>
                    <small>{moment(lastErrorAt)}</small>
                  </>
                ),
              'prose',
            ],
          ]}
        />
      )}
    </>
  );
}

/** One line for each process, on a shared axis of whole seconds. With too many, the largest are drawn. */
function UsageCharts({ processes, since }: { processes: readonly ProcessView[]; since: number }) {
  const secondOf = ({ at }: UsageSample) => Math.round(at / 1000) * 1000;
  const rank = ({ state, usage }: ProcessView) => (usage.at(-1)?.rssBytes ?? 0) * (state === 'RUNNING' ? 1000 : 1);
  const reporting = processes.filter(({ usage }) => usage.some(({ at }) => at >= since));
  const largest = reporting.toSorted((a, b) => rank(b) - rank(a)).slice(0, MAX_LINES);
  const lines = reporting
    .filter((process) => largest.includes(process))
    .map((process) => ({
      process,
      samples: new Map(process.usage.filter(({ at }) => at >= since).map((sample) => [secondOf(sample), sample])),
    }));
  const times = [...new Set(lines.flatMap(({ samples }) => [...samples.keys()]))].sort((a, b) => a - b);
  const seriesOf = (field: keyof UsageSample) =>
    lines.map(({ process: { label, state }, samples }) => ({
      label: state === 'RUNNING' ? label : `${label} (ended)`,
      values: times.map((time) => samples.get(time)?.[field]),
    }));
  const headline = largest.length < reporting.length ? `${largest.length} of ${reporting.length}` : '';
  return (
    <div class="charts">
      <Chart title="Resident memory" times={times} format={bytes} headline={headline} series={seriesOf('rssBytes')} />
      <Chart
        title="Time in garbage collection"
        times={times}
        format={percent}
        headline={headline}
        series={seriesOf('gcShare')}
      />
      <Chart
        title="CPU, of one core"
        times={times}
        format={percent}
        headline={headline}
        series={seriesOf('cpuShare')}
      />
    </div>
  );
}
