// Says in words whether a stream keeps up.
import type { StreamReport } from '@millrace/common/generated/telemetry';
import type { StreamSample, Verdict } from '../api.js';

const SILENCE_MS = 10_000;
/** A batch has stalled once it has taken this long, and as long as `SPAN_INTERVALS` intervals. */
const STALL_MS = 15_000;
/** Trends are read over this long, and as long as `SPAN_INTERVALS` intervals. */
const WINDOW_MS = 30_000;
const SPAN_INTERVALS = 5;
/** Being less late than this is a hiccup, however short the interval. */
const MIN_LATE_MS = 1000;
const MIN_TREND_SAMPLES = 3;
const BUSY_SHARE = 0.8;
const SEVERITY: Record<Verdict['level'], number> = { ok: 0, unknown: 1, warning: 2, critical: 3 };

export interface Evidence {
  readonly stream: Pick<StreamReport, 'state' | 'error' | 'intervalMs' | 'running' | 'receivers' | 'startedAt'>;
  /** The latest, oldest first. */
  readonly samples: readonly StreamSample[];
  /** When the last report was made, by the driver's clock. */
  readonly atMs: number;
  /** The time since it came. Undefined if the driver has ended. */
  readonly silentMs: number | undefined;
}

function duration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  return ms < 120_000 ? `${Number((ms / 1000).toFixed(1))} s` : `${Math.round(ms / 60_000)} min`;
}

const count = (n: number): string => String(Math.round(n)).replace(/\B(?=(\d{3})+$)/g, ',');
const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);
const verdict = (level: Verdict['level'], headline: string, detail: string): Verdict => ({ level, headline, detail });

export const isWorse = (a: Verdict, b: Verdict): boolean => SEVERITY[a.level] > SEVERITY[b.level];

export function judge({ stream, samples, atMs, silentMs }: Evidence): Verdict {
  const { state, error, intervalMs = 0, running, receivers, startedAt } = stream;
  if (state === 'FAILED') return verdict('critical', 'Failed', error?.message ?? 'The stream has failed.');
  if (state === 'STOPPED') return verdict('unknown', 'Stopped', 'The stream has been stopped.');
  if (silentMs === undefined) return verdict('critical', 'Not running', 'Its driver has ended.');
  if (silentMs > SILENCE_MS) {
    return verdict(
      'critical',
      'Not reporting',
      `The driver has said nothing for ${duration(silentMs)}. It is frozen, cut off, or busy in the program's own code.`,
    );
  }
  if (running) {
    const { batchId, heldUpBy } = running;
    const runningMs = atMs - running.startedAt;
    const detail = `Batch ${batchId} has been running for ${duration(runningMs)}. ${heldUpBy ?? ''}`.trim();
    if (runningMs > Math.max(STALL_MS, SPAN_INTERVALS * intervalMs)) return verdict('critical', 'Stalled', detail);
    if (heldUpBy !== undefined && runningMs > MIN_LATE_MS) return verdict('warning', 'Held up', detail);
  }
  const down = receivers.find((receiver) => receiver.state === 'RESTARTING');
  if (down) return verdict('critical', 'Not receiving', `'${down.name}' is down. ${down.lastError ?? ''}`.trim());
  const sinceMs = Math.max(startedAt, (samples.at(-1)?.at ?? 0) - Math.max(WINDOW_MS, SPAN_INTERVALS * intervalMs));
  const recent = samples.filter(({ at }) => at >= sinceMs);
  const last = recent.at(-1);
  if (!last) return verdict('unknown', 'Starting', 'No batch has been committed yet.');
  return judgePace(recent, last, intervalMs);
}

/** Compares the last third of the values with the third before, so that a recovery soon shows. */
function trendOf(values: readonly number[]): 'rising' | 'falling' | 'level' {
  if (values.length < MIN_TREND_SAMPLES) return 'level';
  const third = Math.floor(values.length / 3);
  const [before, after] = [sum(values.slice(-2 * third, -third)), sum(values.slice(-third))];
  if (Math.abs(after - before) <= 0.002 * before) return 'level';
  return after > before ? 'rising' : 'falling';
}

function judgePace(recent: readonly StreamSample[], last: StreamSample, intervalMs: number): Verdict {
  const batches = sum(recent.map((sample) => sample.batches));
  if (batches === 0 && !last.lag) return verdict('ok', 'Idle', 'It is looking for input, and there is none.');
  const meanMs = sum(recent.map((sample) => sample.processingMs * sample.batches)) / Math.max(1, batches);
  const pace = `Batches take ${duration(meanMs)}${intervalMs > 0 ? ` of their ${duration(intervalMs)} interval` : ''}.`;
  const lateMs = Math.max(MIN_LATE_MS, intervalMs);
  const isLate = last.schedulingDelayMs > lateMs;
  const isLagging = (last.lag ?? 0) > (last.inputRate * lateMs) / 1000;
  if (isLate || isLagging) {
    const backlog = [
      ...(isLagging ? [`${count(last.lag ?? 0)} records wait at the source.`] : []),
      ...(isLate ? [`The last batch started ${duration(last.schedulingDelayMs)} late.`] : []),
    ];
    const detail = [...backlog, pace].join(' ');
    const trend = trendOf(recent.map(({ lag = 0, schedulingDelayMs }) => (isLagging ? lag : schedulingDelayMs)));
    if (trend === 'rising') return verdict('critical', 'Falling behind', detail);
    // The delay also falls when the stream skips to the present batch time, however slow its batches are.
    const isGaining = trend === 'falling' && (isLagging || meanMs <= intervalMs);
    return verdict('warning', isGaining ? 'Catching up' : 'Behind', detail);
  }
  // The first batches pay for warming up.
  if (intervalMs > 0 && batches >= MIN_TREND_SAMPLES && meanMs > BUSY_SHARE * intervalMs) {
    return verdict('warning', meanMs > intervalMs ? 'Slower than its interval' : 'Near its limit', pace);
  }
  return verdict('ok', 'Keeping up', `${pace} Input is ${count(last.inputRate)} records a second.`);
}
