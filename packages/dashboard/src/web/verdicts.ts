// What a page says first. The server judges whether a stream keeps up; this adds the states around that.
import type { ClusterView, JobSummary, Verdict } from '../api.js';
import { plural } from './format.js';
import type { Tone } from './parts/status.js';

export interface Finding {
  tone: Tone;
  headline: string;
  detail?: string;
}

const TONES: Record<Verdict['level'], Tone> = { ok: 'good', warning: 'warn', critical: 'bad', unknown: 'idle' };
/** How long a failed job stays in the cluster's verdict. */
const RECENT_MS = 12 * 3_600_000;

const sentence = (text: string | undefined) =>
  text && text.charAt(0).toUpperCase() + text.slice(1).replace(/[^.!?]$/, '$&.');

export const isLive = ({ state }: { state: string }) => state === 'RUNNING' || state === 'WAITING';
export const findingOf = ({ level, headline, detail }: Verdict): Finding => ({ tone: TONES[level], headline, detail });

export function jobFinding(job: JobSummary): Finding {
  const detail = sentence(job.reason);
  switch (job.state) {
    case 'WAITING':
      return job.lastFailure
        ? { tone: 'bad', headline: 'Restarting', detail }
        : { tone: 'warn', headline: 'Waiting', detail };
    case 'RUNNING':
      if (!job.verdict) return { tone: detail ? 'warn' : 'good', headline: 'Running', detail };
      return { ...findingOf(job.verdict), detail: `${job.verdict.detail} ${detail ?? ''}`.trim() };
    case 'FAILED':
      return { tone: 'bad', headline: 'Failed', detail };
    case 'KILLED':
      return { tone: 'idle', headline: 'Killed', detail };
    case 'FINISHED':
      return { tone: 'idle', headline: 'Finished', detail };
  }
}

/** The cluster's verdict, with the jobs behind it, worst first. */
export function clusterFinding({ status, workers, jobs, now }: ClusterView): Finding & { troubled: JobSummary[] } {
  if (status === 'STANDBY') {
    const detail = "Another master leads, or none does yet. Open the leader's dashboard to see workers and jobs.";
    return { tone: 'idle', headline: 'This master is on standby', detail, troubled: [] };
  }
  const recent = jobs.filter(({ endedAt = now }) => now - endedAt < RECENT_MS);
  const [bad = [], warned = []] = ['bad', 'warn'].map((tone) => recent.filter((job) => jobFinding(job).tone === tone));
  const troubled = [...bad, ...warned];
  const alive = workers.filter(({ state }) => state === 'ALIVE').length;
  const missing = workers.length - alive;
  const problems = [
    troubled.length > 0 && `${plural(troubled.length, 'application needs', 'applications need')} attention`,
    alive === 0 ? 'no worker is available' : missing > 0 && `${plural(missing, 'worker is', 'workers are')} missing`,
  ].filter(Boolean);
  if (problems.length === 0) {
    const detail = `${plural(jobs.filter(isLive).length, 'application')} running on ${plural(alive, 'worker')}.`;
    return { tone: 'good', headline: 'All is well', detail, troubled };
  }
  const headline = problems.join(', and ').replace(/^n/, 'N');
  return { tone: bad.length > 0 || (alive === 0 && missing > 0) ? 'bad' : 'warn', headline, troubled };
}
